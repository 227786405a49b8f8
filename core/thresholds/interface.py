"""What a detector needs of thresholds that belong to one series, and so cannot be looked up in a shared table."""

from typing import NamedTuple, Protocol

from bubblewatch.core.compiled import Floats


class ThresholdArrays(NamedTuple):
    """The results of consecutive values. Both are NaN during warm-up."""

    threshold: Floats
    p_value: Floats


class SeriesThresholds(Protocol):
    def extend(self, first_age: int, values: Floats, statistics: Floats) -> ThresholdArrays:
        """Take in the values of the ages from `first_age` on, and return their thresholds and p-values."""

    def restore(self, values: Floats) -> None:
        """Reach, from empty, the state that these values lead to."""
