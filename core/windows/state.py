"""The sums of every live window of one series."""

from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.records import new_tuple
from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows.crossing import least_change
from bubblewatch.core.windows.kernels import kernels, weight_table
from bubblewatch.core.windows.layout import (
    ABOVE_MEAN,
    BEST,
    FORWARD_ADF,
    FORWARD_EXTRAS,
    LENGTH,
    MARGIN,
    RESULT_ROWS,
    UNBOUNDED,
    WIDTH,
)
from bubblewatch.core.windows.loops import accumulate_flat_penalty
from bubblewatch.core.windows.screen import LONGEST_PATH, SHORTEST_STRETCH, stretch_length

# Fourth powers of the values must stay within a double's range.
LARGEST = 1e60
_CHUNK = 4096  # times swept at once; their values and results stay in the processor's cache
# Below these, the screen would save less time than loading its code takes.
_SHORT_HISTORY = 2000
_FEW_STARTS = 500
# Far beyond this ratio of two changes the exact sums can underflow, and then disagree with the screen.
_WIDEST_RATIO = 1e25


class AdfArrays(NamedTuple):
    """What the windows give for consecutive values. A statistic is NaN where no window is usable."""

    adf: Floats  # of the window that starts with the series
    bsadf: Floats  # the highest ADF of any window
    window: Floats  # the observations in that best window, or 0
    above_mean: Floats  # the value minus the best window's mean


class AdfWindows:
    """Takes in values, and gives the ADF statistics of the windows that end at each.

    The caller checks that values are finite and within LARGEST. Results do not depend on how the values are batched.
    """

    def __init__(
        self, shortest: int, longest: int | None, lags: int, rule: LagRule = "fixed", *, live: bool = True
    ) -> None:
        """Unless the series is `live`, a long first batch puts off the work that only later values need."""
        self.age = 0
        self.sums_are_unfinished = False  # true after a screened batch, until a later value needs the sums
        self._live = live
        self._shortest = shortest
        self._longest = longest or UNBOUNDED
        self._lags = lags
        self._rule = rule
        self._kernels = kernels(lags, rule)
        self._forward_sums = np.zeros(self._kernels.size + FORWARD_EXTRAS)
        self._latest = np.zeros((RESULT_ROWS, 1))  # the results of the last single value
        self._end = MARGIN  # where the next value goes in the buffers
        self._x = np.zeros(MARGIN)
        self._flat_penalty = np.zeros(MARGIN)
        self._sums = np.zeros(MARGIN * self._kernels.size)
        self._make_room(1)

    @property
    def nbytes(self) -> int:
        return self._sums.nbytes + self._x.nbytes + self._flat_penalty.nbytes + self._forward_sums.nbytes

    def push(self, value: float) -> list[float]:
        """Take in one value, and return its adf, bsadf, window and above_mean. A plain list keeps this fast."""
        if self._end >= self._capacity:
            self._make_room(1)
        self._x[self._end] = value
        self._advance(self._latest)
        return self._latest.ravel().tolist()

    def extend(self, values: Floats) -> AdfArrays:
        """Take in the next values, and return their results."""
        if len(values) == 1:
            self.push(values[0])
            out = self._latest.copy()
        elif self._should_screen(values):
            out = self._extend_screened(values)
        else:
            out = self._extend_in_chunks(values)
        return new_tuple(AdfArrays, (out[FORWARD_ADF], out[BEST], out[LENGTH], out[ABOVE_MEAN]))

    def restore(self, values: Floats) -> Floats:
        """Reach, from empty and in O(t), the state that these values lead to. Returns their forward ADF."""
        self._write_values(values)
        end = MARGIN + len(values)
        adfs = np.empty(len(values))
        if len(values):
            accumulate_flat_penalty(self._x, self._flat_penalty, MARGIN, MARGIN, end)
            self._kernels.forward(self._forward_sums, self._x, self._flat_penalty, adfs, MARGIN, 0, self._shortest)
            self._kernels.rebuild(self._sums, self._x, max(MARGIN, end - self._longest), end)
        self._count_first_values(len(values))
        return adfs

    def recent(self, count: int) -> Floats:
        """Return the last `count` values, or as many of them as are still held."""
        begin = max(MARGIN, self._end - min(count, self.age))
        return self._x[begin : self._end]

    def least_change(self, threshold: float, floor: float) -> float:
        """Return the least next change, from `floor` on, that takes BSADF above a positive threshold; or infinity.

        The lags must be fixed: this does not work under a lag rule.
        """
        end = self._end
        first_start = max(end - self.age, MARGIN, end + 1 - self._longest)
        last_start = end + 1 - self._shortest
        sums = self._sums
        if self.sums_are_unfinished:
            sums = np.zeros_like(sums)
            self._kernels.rebuild(sums, self._x, first_start, end)
        return least_change(
            sums, self._x, self._flat_penalty, first_start, last_start, end, self._lags, threshold, floor
        )

    def _extend_in_chunks(self, values: Floats) -> Floats:
        out = np.empty((RESULT_ROWS, len(values)))
        for begin in range(0, len(values), _CHUNK):
            chunk = values[begin : begin + _CHUNK]
            self._write_values(chunk)
            chunk_out = np.zeros((RESULT_ROWS, len(chunk)))
            self._advance(chunk_out)
            out[:, begin : begin + _CHUNK] = chunk_out
        return out

    def _should_screen(self, values: Floats) -> bool:
        """Return whether the screen can take these values, and would save time. It takes only a first batch."""
        if self.age or not _SHORT_HISTORY <= len(values) <= LONGEST_PATH:
            return False
        if not self._kernels.can_screen or stretch_length(self._shortest, self._lags) < SHORTEST_STRETCH:
            return False
        if self._longest < max(_FEW_STARTS, 4 * self._shortest):
            return False
        # A live series needs its last windows' sums at once, so it gains only if many others have expired.
        if self._live and len(values) < 2 * self._longest:
            return False
        changes = np.abs(np.diff(values))
        smallest_change = changes.min(initial=np.inf, where=changes > 0)
        return bool(smallest_change * _WIDEST_RATIO > changes.max())

    def _extend_screened(self, values: Floats) -> Floats:
        self._write_values(values)
        out = np.zeros((RESULT_ROWS, len(values)))
        self._kernels.screened_sweep(
            self._sums,
            self._forward_sums,
            self._x,
            self._flat_penalty,
            self._weights,
            out,
            self._shortest,
            self._longest,
        )
        self.sums_are_unfinished = True
        self._count_first_values(len(values))
        if self._live:
            self._finish_sums()
        return out

    def _count_first_values(self, count: int) -> None:
        """Move past the series' first `count` values, and free the windows that have expired among them."""
        self._end = MARGIN + count
        self.age = count
        if self.age > self._longest:
            self._make_room(1)

    def _finish_sums(self) -> None:
        """Run the live windows from their starts, as if the values had come one by one."""
        begin = max(MARGIN, self._end - self._longest)
        self._sums[:] = 0
        self.sums_are_unfinished = False
        # Only the sums are wanted. The other results go to scratch arrays, and shorter windows do not compete.
        forward_sums = np.zeros_like(self._forward_sums)
        flat_penalty = np.zeros_like(self._flat_penalty)
        out = np.zeros((RESULT_ROWS, self._end - begin))
        self._kernels.advance(
            self._sums, forward_sums, self._x, flat_penalty, self._weights, out, begin, 0, self._longest, self._longest
        )

    def _write_values(self, values: Floats) -> None:
        """Put values after the last one in the buffer. No window has taken them in yet."""
        if self._end + len(values) > self._capacity:
            self._make_room(len(values))
        self._x[self._end : self._end + len(values)] = values

    def _advance(self, out: Floats) -> None:
        """Have the windows take in one written value for each column of `out`."""
        if self.sums_are_unfinished:
            self._finish_sums()
        self._kernels.advance(
            self._sums,
            self._forward_sums,
            self._x,
            self._flat_penalty,
            self._weights,
            out,
            self._end,
            self.age,
            self._shortest,
            self._longest,
        )
        count = out.shape[1]
        self._end += count
        self.age += count

    def _make_room(self, count: int) -> None:
        """Move the live windows to buffers with room for `count` more, dropping whole blocks of expired ones."""
        size = self._kernels.size
        dropped = max(0, (self._end - self._longest) // WIDTH * WIDTH - MARGIN)
        kept = self._end - dropped
        self._capacity = (kept + count + kept // 16 + 2 * WIDTH) // WIDTH * WIDTH

        x = np.zeros(self._capacity + WIDTH)
        x[:kept] = self._x[dropped : self._end]
        flat_penalty = np.zeros(self._capacity + WIDTH)
        flat_penalty[:kept] = self._flat_penalty[dropped : self._end]
        sums = _aligned_zeros(self._capacity * size)
        kept_sums = (kept + WIDTH - 1) // WIDTH * WIDTH * size
        sums[:kept_sums] = self._sums[dropped * size : dropped * size + kept_sums]

        self._x = x
        self._flat_penalty = flat_penalty
        self._sums = sums
        self._end = kept
        self._weights = weight_table(min(self._capacity, self._longest), self._rule)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_kernels", "_weights")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._kernels = kernels(self._lags, self._rule)
        # Unpickled arrays may be read-only or unaligned, so every one is copied.
        self._forward_sums = self._forward_sums.copy()
        self._latest = self._latest.copy()
        self._make_room(1)


def _aligned_zeros(count: int) -> Floats:
    """Return zeros that start on a cache line, so that no block straddles two lines."""
    padded = np.zeros(count + WIDTH)
    skip = -padded.ctypes.data // padded.itemsize % WIDTH
    return padded[skip : skip + count]
