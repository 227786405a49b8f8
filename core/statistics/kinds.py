"""The online statistics by name."""

from collections.abc import Callable

from bubblewatch.core.statistics.interface import OnlineStatistic
from bubblewatch.core.statistics.max_cusum import CusumStatistic, MaxStatistic
from bubblewatch.core.statistics.robust import RobustStatistic

# Each is made from min_window and max_window.
ONLINE_STATISTICS: dict[str, Callable[[int, int | None], OnlineStatistic]] = {
    "robust": RobustStatistic,
    "max": MaxStatistic,
    "cusum": CusumStatistic,
}
