"""Timing, and the table rows that set a time beside its baseline."""

import time
from collections.abc import Callable

Row = dict[str, str]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return the least time of each work, after a warm-up. They take turns, so that a noisy moment hits all alike."""
    for work in works:
        work()
    times = [[timed(work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def format_seconds(seconds: float) -> str:
    for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def faster(work: str, ours: float, baseline: float) -> Row:
    """Return a row that says how many times as fast a work is as its baseline."""
    ratio = baseline / ours
    decimals = 0 if ratio > 10 else 2
    return _row(work, ours, baseline, f"{ratio:,.{decimals}f}× as fast")


def within(work: str, ours: float, baseline: float) -> Row:
    """Return a row that says how many times as long a work takes as its baseline."""
    return _row(work, ours, baseline, f"{ours / baseline:.2f}× the time")


def _row(work: str, ours: float, baseline: float, ratio: str) -> Row:
    return {
        "Work; baseline": work,
        "bubblewatch": format_seconds(ours),
        "Baseline": format_seconds(baseline),
        "Ratio": ratio,
    }
