"""Inputs taken from other series."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bubblewatch.core.records import Observation


class JoinedSeries(NamedTuple):
    """A series that another one takes an input from."""

    days: Sequence[int]  # oldest first
    values: Sequence[float]


def joined(observation: Observation, others: Mapping[str, JoinedSeries], delay: int) -> Observation:
    """Return the observation with each input's latest value that is dated `delay` days or more before it.

    An input that has no such value is left out.
    """
    inputs = {name: value for name, value in (observation.inputs or {}).items() if name not in others}
    for name, other in others.items():
        known = bisect_right(other.days, observation.day - delay)
        if known:
            inputs[name] = other.values[known - 1]
    return observation._replace(inputs=inputs or None)
