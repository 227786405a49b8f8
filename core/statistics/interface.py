"""What an online statistic offers."""

from typing import NamedTuple, Protocol

from bubblewatch.core.compiled import Floats


class StatisticArrays(NamedTuple):
    """The results of consecutive values."""

    statistic: Floats  # NaN where there is none
    window: Floats  # the observations behind the statistic, or 0
    direction: Floats  # positive for a rise


class OnlineStatistic(Protocol):
    def extend(self, values: Floats) -> StatisticArrays:
        """Take in the next values, and return their results."""

    def restore(self, values: Floats) -> None:
        """Reach, from empty and in O(t), the state that these values lead to."""
