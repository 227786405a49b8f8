"""Bootstrap p-values for a finished sample's suprema, under nulls that resemble the sample."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.detection.sequence import in_range
from bubblewatch.core.offline.suprema import NAMES, p_value, path_suprema, sequences
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.table import TableKey

_LONG_SAMPLE = 2000
_NEIGHBOURS = 10
_CAP = 2.5


class PValues(NamedTuple):
    wild_p_value: float  # allows for the sample's volatility, date by date
    sieve_p_value: float  # and for its drift and autocorrelation

    @property
    def larger(self) -> float:
        """Holds if either null is right."""
        return max(self)


class Bootstrap:
    """Flips the signs of the changes, and of the sieve's residuals, each on its own date.

    The sample itself is reduced as its copies are, so the test stays valid: a long one to every k-th observation, and
    an isolated change to a size that its neighbours allow. Flipped, a collapse would outdo the bubble before it.
    """

    def __init__(self, key: TableKey, numbers: Floats, paths: int, seed: int, progress: Progress | None = None) -> None:
        self._step = step = max(1, min(-(-len(numbers) // _LONG_SAMPLE), key.min_window // (2 * key.lags + 10)))
        self._first = (len(numbers) - 1) % step
        windows = {"min_window": key.min_window // step, "max_window": key.max_window and key.max_window // step}
        key = key.model_copy(update=windows)
        path = capped(in_range(numbers)[self._first :: step].copy())
        changes = np.diff(path)
        sieve = fit_sieve(path, allow_root=True)

        def work(random: np.random.Generator, count: int) -> Floats:
            signs = random.integers(0, 2, (count, len(changes))) * 2.0 - 1
            both = (signs * changes, sieve.changes(signs * sieve.residuals))
            return np.stack([path_suprema(key, np.pad(one, ((0, 0), (1, 0))).cumsum(axis=1)) for one in both], axis=1)

        self._null = simulate_in_chunks(work, paths, seed, progress=progress)
        self._forward, self._best = sequences(key, path)[:2]

    def of_suprema(self) -> dict[str, PValues]:
        found = (self._forward[-1], np.fmax.reduce(self._forward), np.fmax.reduce(self._best))
        return {name: self._p_values(float(found[i]), i) for i, name in enumerate(NAMES)}

    def of_dates(self, chosen: NDArray[np.bool_]) -> PValues:
        """Of the largest statistic among the chosen observations, against the supremum over all."""
        near = np.convolve(chosen, np.ones(self._step))[self._first : len(chosen) : self._step] > 0
        return self._p_values(float(np.fmax.reduce(self._best[near], initial=-math.inf)), NAMES.index("gsadf"))

    def _p_values(self, statistic: float, column: int) -> PValues:
        return PValues(*(p_value(statistic, self._null[:, kind, column]) for kind in range(2)))


@jit
def capped(numbers: Floats) -> Floats:
    changes, out = numbers[1:] - numbers[:-1], np.zeros(len(numbers))  # np.diff takes seconds to compile
    for t in range(len(changes)):
        squares = 0.0
        count = 0
        for near in range(max(0, t - _NEIGHBOURS), min(len(changes), t + _NEIGHBOURS + 1)):
            if near != t and changes[near] != 0:
                squares = squares + changes[near] ** 2
                count = count + 1
        limit = _CAP * math.sqrt(squares / count) if count else math.inf
        out[t + 1] = out[t] + max(-limit, min(limit, changes[t]))
    return out
