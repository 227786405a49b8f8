"""The scans by name."""

from collections.abc import Callable
from typing import Protocol

from bubblewatch.core.compiled import Floats
from bubblewatch.core.statistics.max_cusum import CusumScan, MaxScan
from bubblewatch.core.statistics.robust import RobustStatistic


class OnlineStatistic(Protocol):
    def extend(self, values: Floats) -> Floats:
        """Rows of the statistic, of its window's observations, and of a number whose sign is its direction."""

    def restore(self, values: Floats) -> None:
        """Reach, from empty and in O(t), the state that these values lead to."""


# Each is made from min_window and max_window.
ONLINE_STATISTICS: dict[str, Callable[[int, int | None], OnlineStatistic]] = {
    "robust": RobustStatistic,
    "max": MaxScan,
    "cusum": CusumScan,
}
