"""Bootstrap p-values for a finished sample's suprema, under nulls that resemble the sample."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.detection.sequence import rescale_extremes
from bubblewatch.core.offline.suprema import NAMES, p_value, path_suprema, sequences
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.simulation.noise import random_signs, walks_from_zero
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.table import TableKey

_LONG_SAMPLE = 2000
_NEIGHBOURS = 10  # on either side of a change
_CAP = 2.5  # times the root mean square of the neighbours


class PValues(NamedTuple):
    wild_p_value: float  # allows for the sample's volatility, date by date
    sieve_p_value: float  # and for its drift and autocorrelation

    @property
    def larger(self) -> float:
        """The p-value that is valid if either null is right."""
        return max(self.wild_p_value, self.sieve_p_value)


class Bootstrap:
    """Two bootstraps of one sample. The wild one gives each change a random sign, and the sieve one each residual.

    A long sample is thinned to every k-th observation. An isolated change is capped at a size that its neighbours
    allow, since a collapse with its sign flipped would outdo the bubble before it. The sample is tested after the same
    reductions as its copies, so the test stays valid.
    """

    def __init__(self, key: TableKey, numbers: Floats, paths: int, seed: int, progress: Progress | None = None) -> None:
        self._stride = _stride(key, len(numbers))
        self._first = (len(numbers) - 1) % self._stride  # so that the last observation is kept
        key = _thinned_key(key, self._stride)
        path = _cap_isolated_changes(rescale_extremes(numbers)[self._first :: self._stride].copy())
        changes = np.diff(path)
        sieve = fit_sieve(path, allow_root=True)

        def simulate(random: np.random.Generator, count: int) -> Floats:
            signs = random_signs(random, (count, len(changes)))
            wild_paths = walks_from_zero(signs * changes)
            sieve_paths = walks_from_zero(sieve.changes(signs * sieve.residuals))
            return np.hstack([path_suprema(key, wild_paths), path_suprema(key, sieve_paths)])

        null = simulate_in_chunks(simulate, paths, seed, progress=progress)
        wild_null, sieve_null = np.hsplit(null, 2)
        self._wild_null = dict(zip(NAMES, wild_null.T, strict=True))
        self._sieve_null = dict(zip(NAMES, sieve_null.T, strict=True))
        self._sequences = sequences(key, path)

    def of_suprema(self) -> dict[str, PValues]:
        """Return the p-values of the sample's ADF, SADF and GSADF, by name."""
        forward = self._sequences.forward
        return {
            "adf": self._p_values("adf", forward[-1]),
            "sadf": self._p_values("sadf", np.fmax.reduce(forward)),
            "gsadf": self._p_values("gsadf", np.fmax.reduce(self._sequences.statistic)),
        }

    def of_dates(self, chosen: NDArray[np.bool_]) -> PValues:
        """Return the p-values of the largest statistic among the chosen observations, against the GSADF's null."""
        # A kept observation counts as chosen if any observation in the stride up to it is.
        chosen_in_stride = np.convolve(chosen, np.ones(self._stride))
        kept_chosen = chosen_in_stride[self._first : len(chosen) : self._stride] > 0
        largest = np.fmax.reduce(self._sequences.statistic[kept_chosen], initial=-math.inf)
        return self._p_values("gsadf", largest)

    def _p_values(self, name: str, statistic: float) -> PValues:
        return PValues(
            wild_p_value=p_value(statistic, self._wild_null[name]),
            sieve_p_value=p_value(statistic, self._sieve_null[name]),
        )


def _stride(key: TableKey, length: int) -> int:
    """Return the k that thins a long sample enough, but leaves the shortest window room for its regression."""
    wanted = math.ceil(length / _LONG_SAMPLE)
    allowed = key.min_window // (2 * key.lags + 10)
    return max(1, min(wanted, allowed))


def _thinned_key(key: TableKey, stride: int) -> TableKey:
    max_window = None if key.max_window is None else key.max_window // stride
    return key.model_copy(update={"min_window": key.min_window // stride, "max_window": max_window})


@jit
def _cap_isolated_changes(values: Floats) -> Floats:
    """Return a path from 0 with the same changes, each capped at a multiple of its non-zero neighbours' size."""
    changes = values[1:] - values[:-1]  # np.diff takes seconds to compile
    path = np.zeros(len(values))
    for t in range(len(changes)):
        squares = 0.0
        count = 0
        for neighbour in range(max(0, t - _NEIGHBOURS), min(len(changes), t + _NEIGHBOURS + 1)):
            if neighbour != t and changes[neighbour] != 0:
                squares += changes[neighbour] ** 2
                count += 1
        limit = _CAP * math.sqrt(squares / count) if count else math.inf
        path[t + 1] = path[t] + max(-limit, min(limit, changes[t]))
    return path
