"""The kernels, against pyexuber and against the machine."""

import copy
import re
import tracemalloc
from collections.abc import Iterator
from functools import partial

import exuber
import numba
import numpy as np

import bubblewatch
from benchmarks.timing import Row, best, faster, format_seconds, timed, within
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.offline.suprema import null_suprema
from bubblewatch.core.records import Observation
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.core.settings import Settings, psy_window
from bubblewatch.core.thresholds.table import TableKey
from bubblewatch.core.windows.kernels import kernels
from bubblewatch.core.windows.layout import Candidates
from bubblewatch.engine.series import Series
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.threshold_cache import critical_values_for
from support.data import ROOT
from support.simulations.naive import walk

LENGTH = 2520
WINDOW = 90
UPDATES = 50


def _update_time(age: int, **settings: object) -> float:
    """Return the time of an update near this age, from the best round, as the baselines do."""
    values = walk(0, age + UPDATES)
    start = bubblewatch.Detector(**settings)
    start.extend(values[: age - UPDATES])
    times = []
    for _ in range(31):
        update = copy.deepcopy(start).update
        list(map(update, values[age - UPDATES : age - UPDATES // 2].tolist()))
        later = values[age - UPDATES // 2 : age + UPDATES // 2].tolist()
        times.append(timed(lambda update=update, later=later: list(map(update, later))) / UPDATES)
    return min(times)


def peers() -> Iterator[Row]:
    x = walk(0, LENGTH)
    for lags in (0, 1, 4):
        ours = partial(bubblewatch.bsadf, x, WINDOW, lags)
        theirs = partial(exuber.radf, x, WINDOW - lags - 1, lags)
        np.testing.assert_allclose(ours()[WINDOW - 1 :], theirs().bsadf[:, 0], atol=1e-6)
        times = best(ours, theirs)
        yield faster(f"Whole sequence, 2,520 observations, lag {lags}; pyexuber `radf`", *times)
        if lags == 1:
            recomputing = times[1]
    yield faster(
        "One `Detector.update` at age 2,520, lag 1; recomputing with pyexuber",
        _update_time(LENGTH),
        recomputing,
    )

    key = TableKey.of(Settings.of(min_window=psy_window(400), lags=0))
    one, two, theirs = best(
        *(partial(null_suprema, key, 400, 2000, 0, threads=threads) for threads in (1, 2)),
        partial(exuber.radf_mc_cv, 400, key.min_window - 1, 2000, 0),
        rounds=3,
    )
    yield faster("Critical values, T = 400, 2,000 paths; pyexuber `radf_mc_cv`", one, theirs)
    yield faster("The same on two threads; on one", two, one)


def headline() -> Iterator[Row]:
    """Yield the README's rows, which repeat two rows of the table that `peers` last wrote."""
    works = {
        "Whole sequence, 2,520 observations, lag 1": "Testing ten years of daily prices",
        "One `Detector.update`": "Adding one more price; pyexuber must start again",
    }
    lines = (ROOT / "docs" / "performance.md").read_text().splitlines()
    for start, work in works.items():
        (line,) = [line for line in lines if line.startswith(f"| {start}")]
        _, ours, theirs, ratio = line.strip("| ").split(" | ")
        yield {"Work": work, "bubblewatch": ours, "pyexuber": theirs, "Ratio": ratio}


@numba.njit
def _touch(state: np.ndarray, times: int) -> None:
    for _ in range(times):
        for i in range(len(state)):
            state[i] += 1.0


def _vector_share(lags: int) -> str:
    """Return the share of the sweep's arithmetic that is vector instructions, and the registers that they use."""
    cached = kernels(lags).advance.py_func.__globals__["sweep"]
    fresh = numba.njit(error_model="numpy")(cached.py_func)  # code from the cache cannot be inspected
    vector = numba.float64[::1]
    matrix = numba.float64[:, ::1]
    candidates = numba.typeof(Candidates(0, 0, 0, 0))
    fresh.compile((vector, vector, vector, matrix, matrix, numba.int64, candidates, numba.int64))
    (assembly,) = fresh.inspect_asm().values()
    instructions = re.findall(r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\s.*%(\wmm)", assembly)
    packed_registers = [register for kind, register in instructions if kind == "p"]
    return f"{len(packed_registers) / len(instructions):.0%} ({'/'.join(sorted(set(packed_registers)))})"


def machine() -> Iterator[Row]:
    x = walk(0, LENGTH)
    for lags in (0, 1, 4):
        state = np.zeros(kernels(lags).size * LENGTH)
        whole, limit = best(partial(bubblewatch.bsadf, x, WINDOW, lags), partial(_touch, state, 100))
        per_window = (_update_time(2 * LENGTH, lags=lags) - _update_time(LENGTH // 2, lags=lags)) / (1.5 * LENGTH)
        yield {
            "Lags": str(lags),
            "Sums per window": str(kernels(lags).size),
            "Whole sequence": format_seconds(2 * whole / LENGTH**2),
            "Live update": format_seconds(per_window),
            "Only reading and writing the sums": format_seconds(limit / 100 / LENGTH),
            "Arithmetic that is vector instructions": _vector_share(lags),
        }


def robust_check() -> Iterator[Row]:
    """Time the engine one observation at a time, inside an episode: outside one the check does nothing."""
    steps = np.arange(LENGTH + 200)
    logs = 0.01 * walk(0, len(steps)) + 0.05 * 1.01 ** (steps - LENGTH + 300.0)
    observations = [
        Observation("a", 700_000 + int(t), float(value)) for t, value in zip(steps, np.exp(logs), strict=True)
    ]

    def started(*, check: bool) -> Series:
        series = Series("a", SeriesConfig.of({"frequency": "daily", "robust_check": check}))
        _step(series, observations[:LENGTH])
        assert series.open_episode
        return series

    def update_time(*, check: bool) -> float:
        series = started(check=check)
        return timed(lambda: [_step(series, [observation]) for observation in observations[LENGTH:]]) / 200

    def memory(*, check: bool) -> int:
        tracemalloc.start()
        series = started(check=check)
        held, _peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del series  # it had to stay alive until it was measured
        return held

    times = np.min([[update_time(check=True), update_time(check=False)] for _ in range(7)], axis=0)
    row = within("An update in an episode, with `robust_check`; without", *times)
    yield row | {"Ratio": f"{row['Ratio']}, {memory(check=True) / memory(check=False):.2f}× the memory"}


def _step(series: Series, observations: list[Observation]) -> None:
    batch = WriteBatch()
    for observation in observations:
        series.add(observation, 0.0, batch)
    series.flush("", 0.0, batch)


def _peak_bytes(work: partial) -> int:
    tracemalloc.start()
    work()
    _held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def growth() -> Iterator[Row]:
    for age in (1000, 2520, 13_533, 25_200):
        x = walk(0, age)
        detector = BaseDetector(critical_values_for(Settings.of()))
        detector.compute(x)
        held = detector.nbytes
        sums = 8 * kernels(1).size * age
        yield {
            "Age": f"{age:,}",
            "Update": format_seconds(_update_time(age)),
            "Update with `max_window` 2,520": format_seconds(_update_time(age, max_window=2520)),
            "Window state": f"{held / 1000:,.0f} kB, {held / sums:.2f}× the sums",
            "Peak memory of `bsadf`": f"{_peak_bytes(partial(bubblewatch.bsadf, x)) / 1e6:.1f} MB",
        }
