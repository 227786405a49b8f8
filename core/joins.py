"""Inputs taken from other series."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bubblewatch.core.records import Observation


class JoinedSeries(NamedTuple):
    """A series that another one takes an input from."""

    days: Sequence[int]  # oldest first
    values: Sequence[float]


def joined(observation: Observation, providers: Mapping[str, JoinedSeries], delay: int) -> Observation:
    """With each input's latest value dated `delay` days or more before. An input that has none is left out."""
    inputs = {name: value for name, value in (observation.inputs or {}).items() if name not in providers}
    for name, (days, values) in providers.items():
        if place := bisect_right(days, observation.day - delay):
            inputs[name] = values[place - 1]
    return observation._replace(inputs=inputs or None)
