import time
from collections.abc import Callable

Row = dict[str, str]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least time of each, after a warm-up. They take turns, so that a noisy moment hits them alike."""
    times = [[timed(work) for work in works] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def spell(seconds: float) -> str:
    size, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0] or pair[1] == "ns"
    )
    return f"{seconds / size:.3g} {unit}"


def faster(work: str, ours: float, theirs: float, aim: float) -> Row:
    ratio = theirs / ours
    return _row(work, ours, theirs, f"{ratio:,.{0 if ratio > 10 else 2}f}× faster", f"{aim:,g}×", ratio >= aim)


def within(work: str, ours: float, theirs: float, aim: float) -> Row:
    return _row(work, ours, theirs, f"{ours / theirs:.2f}× the time", f"at most {aim:g}×", ours / theirs <= aim)


def _row(work: str, ours: float, theirs: float, ratio: str, aim: str, met: bool) -> Row:
    return {
        "Work": work,
        "bubblewatch": spell(ours),
        "Baseline": spell(theirs),
        "Ratio": ratio,
        "Aim": aim + ("" if met else ", **missed**"),
    }
