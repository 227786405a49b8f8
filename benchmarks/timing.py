"""Timing, and the table rows that set a time beside its baseline and its aim."""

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


def faster(work: str, ours: float, baseline: float, aim: float) -> Row:
    """Return the row of a work that should be at least `aim` times as fast as its baseline."""
    ratio = baseline / ours
    decimals = 0 if ratio > 10 else 2
    return _row(work, ours, baseline, f"{ratio:,.{decimals}f}× faster", f"{aim:,g}×", met=ratio >= aim)


def within(work: str, ours: float, baseline: float, aim: float) -> Row:
    """Return the row of a work that should take at most `aim` times as long as its baseline."""
    ratio = ours / baseline
    return _row(work, ours, baseline, f"{ratio:.2f}× the time", f"at most {aim:g}×", met=ratio <= aim)


def flag_if_missed(cell: str, *, met: bool) -> str:
    return cell if met else f"{cell}, **missed**"


def _row(work: str, ours: float, baseline: float, ratio: str, aim: str, *, met: bool) -> Row:
    return {
        "Work": work,
        "bubblewatch": format_seconds(ours),
        "Baseline": format_seconds(baseline),
        "Ratio": ratio,
        "Aim": flag_if_missed(aim, met=met),
    }
