"""What the engine hands over to be stored, and what it gets back. Times are days unless a field says otherwise.

The fields of `SeriesState`, `Revision` and `Rejected` are also the names of database columns.
"""

import math
import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from functools import partial
from random import Random
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import EPOCH_DAY, iso
from bubblewatch.core.records import (
    Alert,
    Episode,
    Inputs,
    Notice,
    Observation,
    PastEpisode,
    Reading,
    finite,
    state_word,
)
from bubblewatch.core.records.releases import FirstReading
from bubblewatch.core.settings import Settings

if TYPE_CHECKING:  # NumPy is slow to import, and `status` needs none of it
    from bubblewatch.core.records.readings import ReadingArrays

MAX_PAYLOAD = 65_536  # bytes
RECOMPUTE = "recompute"  # a key in `SeriesState.state`, with which an upgrade asks for the readings to be renewed
IDENTITY = "identity"  # another such key; see `SeriesState.identity`
# The latest observation is overdue this many days after its own date. That allows for the usual delay in publishing:
# the Case-Shiller index is replaced after about 120 days, and the BIS's quarterly house prices after about 330.
OVERDUE_AFTER = {"daily": 12, "weekly": 28, "monthly": 135, "quarterly": 365, "annual": 1000}
SILENT_AFTER = {"daily": 5, "weekly": 12, "monthly": 45, "quarterly": 125, "annual": 430}  # days


class Outcome(StrEnum):
    """What became of one observation. Each value is a column of the table `positions`."""

    STORED = "stored"
    REVISED = "revised"
    DUPLICATE = "duplicate"
    REJECTED = "rejected"


class Skip(StrEnum):
    """Why a message held no observation. Such a message also counts as a duplicate. Each value is a column too."""

    TOMBSTONE = "tombstones"
    FILTERED = "filtered"


class HistoryChunk(NamedTuple):
    """Consecutive observations of one series, with their readings."""

    series: str
    days: Sequence[int]
    values: Sequence[float]
    inputs: Sequence[Inputs]  # empty if the series has none
    sent: Sequence[int]
    readings: "ReadingArrays"

    def first_readings(self, first_day: int) -> dict[int, FirstReading]:
        """Return the readings from that day on, by day. An observation without a statistic has none."""
        begin = bisect_left(self.days, first_day)
        statistics = self.readings.bsadf[begin:].tolist()
        thresholds = self.readings.threshold[begin:].tolist()
        rows = zip(self.days[begin:], self.values[begin:], statistics, thresholds, strict=True)
        return {
            day: FirstReading(value, bsadf, finite(threshold))
            for day, value, bsadf, threshold in rows
            if math.isfinite(bsadf)
        }


class HistoryRow(NamedTuple):
    """One new observation with its reading. That is the usual live update, for which arrays would be slow."""

    series: str
    day: int
    value: float
    inputs: Inputs
    sent: int
    reading: Reading


class SeriesState(NamedTuple):
    """Where a series stands: its row in the table `series`."""

    name: str
    version: int  # drawn afresh at every write, since a count could come round again after a restore
    source: str
    settings: Settings
    state: dict[str, Any]  # what the observations alone cannot rebuild cheaply
    observations: int
    gaps: int
    alerts: int
    time: str  # ISO
    value: float
    bsadf: float | None
    threshold: float | None
    p_value: float | None
    direction: str | None  # of the open episode
    started: str | None  # ISO
    measure: str | None
    estimate: float | None
    received_at: float  # epoch seconds
    severity: str | None  # this and the next three are the open episode's
    escalated: str | None  # ISO
    rise: float | None
    robust_p_value: float | None
    group_name: str | None
    trigger_price: float | None = None
    appraised: int = 0  # 1 once the trigger price has been sought, which a busy service puts off
    holiday_days: int = 0  # by which its exchange's holidays delay the next observation
    run_up: float | None = None  # the latest observation's rise, if that is a large one

    @property
    def identity(self) -> str:
        """What stands for the series in its events' ids. It outlasts a rename, and a later namesake gets another."""
        return str(self.state.get(IDENTITY, self.name))

    @property
    def display_name(self) -> str:
        return self.settings.label or self.name

    @property
    def fit_digest(self) -> str:
        return str(self.state.get("fit", ""))

    @property
    def silent_at(self) -> float:
        """When the feed counts as silent if nothing more comes, in epoch seconds."""
        return self.received_at + 86_400 * (SILENT_AFTER[self.settings.frequency] + self.holiday_days)

    @property
    def overdue_at(self) -> float:
        """When the latest observation's own date becomes too old for its frequency, in epoch seconds."""
        day = date.fromisoformat(self.time).toordinal()
        return 86_400.0 * (day + OVERDUE_AFTER[self.settings.frequency] + self.holiday_days - EPOCH_DAY)

    @property
    def state_word(self) -> str:
        return state_word(self.direction, self.bsadf, self.threshold)


_versions = Random()  # a generator of its own, since a caller may seed the shared one
new_version = partial(_versions.getrandbits, 62)
if hasattr(os, "register_at_fork"):  # or two forked writers would draw the same versions
    os.register_at_fork(after_in_child=_versions.seed)

_NO_EPISODE = dict.fromkeys(("direction", "started", "severity", "escalated", "rise", "robust_p_value"))


def episode_columns(episode: Episode | None) -> Mapping[str, Any]:
    """Return the fields of a `SeriesState` that describe its open episode."""
    if episode is None:
        return _NO_EPISODE
    return {
        "direction": episode.direction,
        "started": iso(episode.start),
        "severity": episode.severity,
        "escalated": None if episode.escalated is None else iso(episode.escalated),
        "rise": episode.rise,
        "robust_p_value": episode.robust_p_value,
    }


class History(NamedTuple):
    """A series' stored observations, oldest first."""

    days: Sequence[int]
    values: Sequence[float]
    inputs: MutableMapping[int, dict[str, float]]  # by day
    sent: Sequence[int]


class PendingObservation(NamedTuple):
    """An observation that cannot enter its series yet."""

    observation: Observation
    open: bool  # more ticks may come; otherwise it waits for a joined input
    received_at: float


class Provisional(NamedTuple):
    """The reading of a period that is still open."""

    time: str  # ISO
    value: float
    bsadf: float | None
    threshold: float | None


class BufferState(NamedTuple):
    """Where the pending observations of a series with ticks or joined inputs stand: its row in the table `stages`."""

    name: str
    version: int
    source: str
    frequency: str
    providers: str  # the versions of the series that it was last joined to
    waiting: int  # observations that lack a joined input
    provisional: Provisional | None


class Revision(NamedTuple):
    series: str
    time: str  # ISO
    old_value: float | None  # None if the observation was late rather than revised
    old_inputs: dict[str, float] | None
    new_value: float
    received_at: float


class Rejected(NamedTuple):
    reason: str
    detail: str
    payload: str
    source: str
    position: int | None
    received_at: float

    @classmethod
    def of(cls, why: Rejection, payload: bytes | str, source: str, position: int | None, now: float) -> Self:
        return cls(
            reason=why.reason,
            detail=storable_text(why.detail),
            payload=storable_text(payload),
            source=source,
            position=position,
            received_at=now,
        )


class Position(NamedTuple):
    """How far one partition or file has been read, and by whom."""

    source: str
    owner: str
    position: int  # of the next message
    fingerprint: str  # of what came before it, which tells a recreated topic or a replaced file


class Checkpoint(NamedTuple):
    """A source's step from one position to the next, and what became of the observations between them."""

    before: Position
    after: Position
    outcomes: Counter[str]  # by `Outcome` and by `Skip`
    previous_sources: Mapping[str, str] = MappingProxyType({})  # of the series that last came from another source


class RowKey(NamedTuple):
    series: str
    time: str  # ISO


class TimestampUpdate(NamedTuple):
    """A stored value has come again, with a later timestamp."""

    sent: int
    series: str
    time: str  # ISO


@dataclass
class WriteBatch:
    """All that one transaction writes."""

    checkpoints: list[Checkpoint] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    conflicts: dict[str, str | None] = field(default_factory=dict)  # by source; None clears one that is on record

    # Series and their history.
    states: list[SeriesState] = field(default_factory=list)
    expected_versions: dict[str, int] = field(default_factory=dict)  # by series; the commit fails if one differs
    same_settings: set[str] = field(default_factory=set)  # series whose settings are known to be as stored
    truncations: list[RowKey] = field(default_factory=list)  # all history from such a row on is replaced
    chunks: list[HistoryChunk] = field(default_factory=list)
    rows: list[HistoryRow] = field(default_factory=list)
    timestamp_updates: list[TimestampUpdate] = field(default_factory=list)
    revisions: list[Revision] = field(default_factory=list)
    revised_from: list[RowKey] = field(default_factory=list)  # those of the truncations that a revision caused
    first_readings: dict[str, dict[int, FirstReading]] = field(default_factory=dict)  # revised before they were stored
    superseded: int = 0  # messages that were older than the stored value

    # Events.
    alerts: list[Alert] = field(default_factory=list)
    episodes: list[PastEpisode] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    old_alerts: set[str] = field(default_factory=set)  # the ids of those that are history
    old_notices: set[str] = field(default_factory=set)  # the ids of those that are history, and sent to nobody
    backfilled: set[str] = field(default_factory=set)  # series whose news is old, and should not page yet

    # Observations that wait for their period to close, or for a joined input.
    buffers: list[BufferState] = field(default_factory=list)
    expected_buffer_versions: dict[str, int] = field(default_factory=dict)
    pending_deletes: list[RowKey] = field(default_factory=list)
    pending: list[PendingObservation] = field(default_factory=list)


def storable_text(payload: bytes | str) -> str:
    """Return text that any database can hold, with escapes for what is not UTF-8. Only an oversize payload is cut."""
    data = payload.encode(errors="backslashreplace") if isinstance(payload, str) else payload
    return data[:MAX_PAYLOAD].decode(errors="backslashreplace").replace("\0", "\\x00")
