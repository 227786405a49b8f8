"""Data as it was published, and what the monitor made of it at the time. Times are days."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bubblewatch.core.records import Alert, Notice, Observation


class Release(NamedTuple):
    """What one publication changed in one series."""

    published: int
    observations: list[Observation]  # new or revised, oldest first
    withdrawn: list[int]  # the days of earlier values that it no longer holds


class FirstReading(NamedTuple):
    """An observation's reading as it was first computed, before any revision."""

    value: float
    bsadf: float
    threshold: float | None


class SeenReading(NamedTuple):
    """A series' latest reading, as it stood after a release."""

    published: int
    time: int
    value: float
    bsadf: float | None
    threshold: float | None
    rise: float | None  # over `rise_years`

    @property
    def above(self) -> bool:
        return self.bsadf is not None and self.threshold is not None and self.bsadf > self.threshold


@dataclass
class RealTime:
    """What would have been seen of one series, release by release."""

    readings: list[SeenReading] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)  # each as it was first raised
    published: dict[str, int] = field(default_factory=dict)  # of each alert and notice, by its id
    history: set[str] = field(default_factory=set)  # the ids of those that were already over in the first release
    has_vintages: bool = True  # otherwise each value was only published late


class RevisionEffect(NamedTuple):
    """How what was seen at the time compares with the final data."""

    onsets_kept: int = 0
    onsets_moved: int = 0
    onsets_vanished: int = 0
    onsets_appeared_later: int = 0
    readings_above: int = 0  # of the latest readings, when they were published
    readings_above_no_longer: int = 0
    readings_above_only_later: int = 0
