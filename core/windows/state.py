"""The sums of every live window of one series."""

from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows.codegen import WIDTH
from bubblewatch.core.windows.crossing import least_change
from bubblewatch.core.windows.kernels import kernels, weight_table
from bubblewatch.core.windows.loops import FORWARD_EXTRAS, MARGIN, UNBOUNDED, count_idleness
from bubblewatch.core.windows.screen import LONGEST_PATH, SHORTEST_STRETCH, stretch_of

# Fourth powers of the values must stay within a double's range.
LARGEST = 1e60
_CHUNK = 4096  # times swept at once; their values and results stay in cache
# Below these, the screen would save less time than loading its code takes.
_SHORT_HISTORY = 2000
_FEW_STARTS = 500
_WIDEST = 1e25  # ratio of two changes; far beyond it the exact sums can underflow, and then disagree with the screen


def aligned_zeros(count: int) -> Floats:
    """Zeros that start on a cache line, so that no block straddles two."""
    spare = np.zeros(count + WIDTH)
    skip = -spare.ctypes.data // 8 % WIDTH
    return spare[skip : skip + count]


class AdfWindows:
    """Takes in values, and gives for each the rows FORWARD, BEST, START (as a length) and GAP of `loops.advance`.

    The caller checks that values are finite and within LARGEST. Results do not depend on how they are batched.
    """

    _live = True
    _unfinished = False

    def __init__(
        self, shortest: int, longest: int | None, lags: int, rule: LagRule = "fixed", *, live: bool = True
    ) -> None:
        """Unless it is `live`, a long first batch puts off the work that only later values need."""
        self.age = 0
        self._live = live
        self._shortest = shortest
        self._longest = longest or UNBOUNDED
        self._lags = lags
        self._rule = rule
        self._kernels = kernels(lags, rule)
        self._own = np.zeros(self._kernels.size + FORWARD_EXTRAS)
        self._latest = np.zeros((4, 1))
        self._end = MARGIN
        self._x, self._idle, self._sums = np.zeros(MARGIN), np.zeros(MARGIN), np.zeros(MARGIN * self._kernels.size)
        self._make_room(1)

    def push(self, value: float) -> list[float]:
        if self._end >= self._limit:
            self._make_room(1)
        self._x[self._end] = value
        self._advance(self._latest)
        return self._latest.ravel().tolist()

    def extend(self, values: Floats) -> Floats:
        if len(values) == 1:
            self.push(values[0])
            return self._latest.copy()
        if self._can_survey(values):
            return self._survey(values)
        result = np.empty((4, len(values)))
        for begin in range(0, len(values), _CHUNK):
            chunk = values[begin : begin + _CHUNK]
            self._place(chunk)
            out = np.zeros((4, len(chunk)))
            self._advance(out)
            result[:, begin : begin + _CHUNK] = out
        return result

    def restore(self, values: Floats) -> Floats:
        """Reach, from empty and in O(t), the state that these values lead to. Returns their forward ADF."""
        self._place(values)
        end = MARGIN + len(values)
        forward = np.empty(len(values))
        if len(values):
            count_idleness(self._x, self._idle, MARGIN, MARGIN, end)
            self._kernels.forward(self._own, self._x, self._idle, forward, MARGIN, 0, self._shortest)
            self._kernels.rebuild(self._sums, self._x, max(MARGIN, end - self._longest), end)
        self._end = end
        self.age = len(values)
        if self.age > self._longest:
            self._make_room(1)
        return forward

    def recent(self, count: int) -> Floats:
        return self._x[max(MARGIN, self._end - min(count, self.age)) : self._end]

    def least_change(self, threshold: float, floor: float) -> float:
        """The least, from `floor` on, that takes BEST above a positive threshold; or infinity. Not for a lag rule."""
        end = self._end
        first = max(end - self.age, MARGIN, end + 1 - self._longest)
        sums = self._sums
        if self._unfinished:
            self._kernels.rebuild(sums := np.zeros_like(sums), self._x, first, end)
        return least_change(
            sums, self._x, self._idle, first, end + 1 - self._shortest, end, self._lags, threshold, floor
        )

    @property
    def nbytes(self) -> int:
        return self._sums.nbytes + self._x.nbytes + self._idle.nbytes + self._own.nbytes

    def _can_survey(self, values: Floats) -> bool:
        """A live series needs its last windows' sums at once, so it gains only if many others have expired."""
        count = len(values)
        longest = self._longest
        fit = self._kernels.screens and stretch_of(self._shortest, self._lags) >= SHORTEST_STRETCH
        gains = longest >= max(_FEW_STARTS, 4 * self._shortest) and (not self._live or count >= 2 * longest)
        if self.age or not (_SHORT_HISTORY <= count <= LONGEST_PATH and fit and gains):
            return False
        changes = np.abs(np.diff(values))
        return bool(changes.min(initial=np.inf, where=changes > 0) * _WIDEST > changes.max())

    def _survey(self, values: Floats) -> Floats:
        self._place(values)
        out = np.zeros((4, len(values)))
        self._kernels.survey(
            self._sums, self._own, self._x, self._idle, self._weights, out, self._shortest, self._longest
        )
        self._end = MARGIN + len(values)
        self.age = len(values)
        self._unfinished = True
        if self.age > self._longest:
            self._make_room(1)
        if self._live:
            self._finish_sums()
        return out

    def _finish_sums(self) -> None:
        """Run the live windows from their starts, as if the values had come one by one."""
        begin = max(MARGIN, self._end - self._longest)
        own = np.zeros_like(self._own)
        idle = np.zeros_like(self._idle)
        out = np.zeros((4, self._end - begin))
        self._sums[:], self._unfinished = 0, False
        self._kernels.advance(
            self._sums, own, self._x, idle, self._weights, out, begin, 0, self._longest, self._longest
        )

    def _place(self, values: Floats) -> None:
        if self._end + len(values) > self._limit:
            self._make_room(len(values))
        self._x[self._end : self._end + len(values)] = values

    def _advance(self, out: Floats) -> None:
        if self._unfinished:
            self._finish_sums()
        self._kernels.advance(
            self._sums,
            self._own,
            self._x,
            self._idle,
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
        shift = max(0, (self._end - self._longest) // WIDTH * WIDTH - MARGIN)
        kept = self._end - shift
        self._limit = (kept + count + kept // 16 + 2 * WIDTH) // WIDTH * WIDTH
        x = np.zeros(self._limit + WIDTH)
        idle = np.zeros(self._limit + WIDTH)
        sums = aligned_zeros(self._limit * size)
        x[:kept], idle[:kept] = self._x[shift : self._end], self._idle[shift : self._end]
        used = -(-kept // WIDTH) * WIDTH * size
        sums[:used] = self._sums[shift * size : shift * size + used]
        self._x = x
        self._idle = idle
        self._sums = sums
        self._end = kept
        self._weights = weight_table(min(self._limit, self._longest), self._rule)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_kernels", "_weights")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._kernels = kernels(self._lags, self._rule)
        self._own, self._latest = self._own.copy(), self._latest.copy()
        self._make_room(1)
