"""Which of a series' observations the detector is given. It gets neither halts nor the years that teach the seasons.

A halt's first repeats look like any others, so they are tested. Once the halt is recognised they are taken back out of
the detector, and later readings are those of a series without the halt. The earlier readings stand.
"""

from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.detection.feed_checks import HALT_REPEATS
from bubblewatch.core.records.flags import HALT, HALTED


@dataclass(slots=True)
class Halt:
    recognised: int  # the position of the first value that was left untested
    end: int  # the position after its last repeat so far

    @property
    def first_repeat(self) -> int:
        return self.recognised - HALT_REPEATS + 1


class Coverage:
    def __init__(self, learning: int) -> None:
        self._learning = learning  # observations
        self.halts: list[Halt] = []

    def note_halts(self, begin: int, flags: NDArray[np.uint8]) -> None:
        """Take in the flags of the observations from the position `begin` on."""
        for index in np.flatnonzero(flags & HALTED).tolist():
            position = begin + index
            if flags[index] & HALT:
                self.halts.append(Halt(recognised=position, end=position))
            self.halts[-1].end = position + 1

    def is_simple_from(self, position: int) -> bool:
        """Return whether every observation from there on is tested, and no window can reach across a halt."""
        return position >= self._learning and not self.halts

    def is_halt_recognised_at(self, position: int) -> bool:
        index = bisect_right(self.halts, position, key=attrgetter("recognised"))
        return index > 0 and self.halts[index - 1].recognised == position

    def stretch(self, position: int, count: int) -> tuple[bool, int]:
        """Return whether that observation is tested, and the position up to which all are alike, of `count` in all."""
        index = bisect_right(self.halts, position, key=attrgetter("recognised"))
        if index and position < self.halts[index - 1].end:
            return False, min(self.halts[index - 1].end, count)
        end = min(self.halts[index].recognised, count) if index < len(self.halts) else count
        if position < self._learning:
            return False, min(self._learning, end)
        return True, end

    def tested_positions(self, begin: int, end: int) -> NDArray[np.intp]:
        """Return the positions in that range that the detector held after the observation before `end`."""
        held = np.ones(max(end - begin, 0), dtype=bool)
        held[: max(self._learning - begin, 0)] = False
        for halt in self.halts:
            if halt.recognised < end and halt.end > begin:
                held[max(halt.first_repeat - begin, 0) : halt.end - begin] = False
        return begin + np.flatnonzero(held)
