"""What the engine hands to the sinks. Times are days (see `core.periods`) unless a field says otherwise."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from bubblewatch.core.periods import iso
from bubblewatch.core.settings import Settings

STATISTIC_NAMES = {
    "bsadf": "BSADF",
    "forward": "forward ADF",
    "rolling": "rolling ADF",
    "sign": "sign BSADF",
    "standardised": "standardised BSADF",
}
MOVES = {"up": "rise", "down": "fall"}
_CAUSES = {"reading": "", "revision": " after a value was corrected", "settings": " after its settings changed"}
_SILENT_AFTER = {"daily": 5, "weekly": 12, "monthly": 45, "quarterly": 125, "annual": 430}  # days

stored_settings = lru_cache(maxsize=1024)(Settings.model_validate_json)


def finite(number: float | None) -> float | None:
    """SQL and strict JSON have no NaN."""
    return number if number is not None and math.isfinite(number) else None


def state_word(direction: str | None, bsadf: float | None, threshold: float | None) -> str:
    """`direction` is that of the open episode, if there is one."""
    if direction:
        return f"explosive {MOVES[direction]}"
    if bsadf is None or threshold is None:
        return "warming up" if threshold is None else "stalled"
    return "unconfirmed" if bsadf > threshold else "calm"


class Alert(NamedTuple):
    id: str
    series: str
    seq: int  # counts the series' alerts from 1
    kind: str
    direction: str
    time: int  # of the series' latest observation when the alert was raised
    started: int
    peak: int
    ended: int | None
    cause: str  # a new reading, a revision, or changed settings
    statistic: str
    value: float
    bsadf: float | None
    threshold: float | None
    p_value: float | None
    measure: str | None = None  # what an attached model estimates
    estimate: float | None = None
    root_ls: float | None = None  # this and the rest are a `Root`, from the peak's window
    root: float | None = None
    root_low: float | None = None
    root_high: float | None = None
    doubling_time: float | None = None

    def sentence(self, spell: Callable[[int], object] = iso) -> str:
        move, since, cause = MOVES[self.direction], spell(self.started), _CAUSES[self.cause]
        if self.kind == "onset":
            what = f"{self.series} has been in an explosive {move} since {since}{cause and ', found' + cause}"
        else:
            what = f"The explosive {move} of {self.series} that began on {since} has ended{cause}"
        figures = "no reading"
        if self.bsadf is not None and self.threshold is not None:
            figures = f"{STATISTIC_NAMES[self.statistic]} {self.bsadf:.2f} against a threshold of {self.threshold:.2f}"
        opinion = (
            f", {self.measure.replace('_', ' ')} {self.estimate:.0%}"
            if self.measure and self.estimate is not None
            else ""
        )
        return f"{what}: {figures} on {spell(self.time)}{opinion}."

    def as_json(self, spell: Callable[[int], object] = iso) -> dict[str, Any]:
        times = {"time": self.time, "started": self.started, "peak": self.peak, "ended": self.ended}
        spelled = {name: None if day is None else spell(day) for name, day in times.items()}
        return self._asdict() | spelled | {"message": self.sentence(spell)}


class Entry(NamedTuple):
    """An observation with its reading, as a row of `history`."""

    series: str
    time: str  # ISO
    value: float
    inputs: str | None  # JSON
    bsadf: float | None
    threshold: float | None
    p_value: float | None
    adf: float | None
    window_length: int
    direction: str | None
    estimate: float | None


class Summary(NamedTuple):
    """Where a series stands, as a row of `series`."""

    name: str
    version: int  # rises with every write, so that a writer with a stale copy is refused
    source: str
    settings: str  # JSON
    state: str  # JSON: what the observations alone cannot rebuild cheaply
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

    @property
    def silent_at(self) -> float:
        """When the feed counts as silent if nothing more comes."""
        return self.received_at + 86_400 * _SILENT_AFTER[stored_settings(self.settings).frequency]

    @property
    def state_word(self) -> str:
        return state_word(self.direction, self.bsadf, self.threshold)


class History(NamedTuple):
    """A series' stored observations, oldest first."""

    days: Sequence[int]
    values: Sequence[float]
    inputs: dict[int, str]  # JSON, by day


class Revision(NamedTuple):
    series: str
    time: str  # ISO
    old_value: float | None  # None if the observation was late rather than revised
    old_inputs: str | None
    new_value: float
    received_at: float


class Rejected(NamedTuple):
    reason: str
    detail: str
    payload: str
    source: str
    position: int | None
    received_at: float


class Position(NamedTuple):
    """How far one partition or file has been read, and by whom."""

    source: str
    owner: str
    position: int  # of the next message
    fingerprint: str  # of what came before it, which tells a recreated topic or a replaced file


class Move(NamedTuple):
    before: Position
    after: Position
    outcomes: Counter[str]


OUTCOMES = ("stored", "revised", "duplicate", "rejected")


@dataclass
class Changes:
    """All that one transaction writes."""

    summaries: list[Summary] = field(default_factory=list)
    rewinds: list[tuple[str, str]] = field(default_factory=list)  # series, and the time from which entries are replaced
    entries: list[Entry] = field(default_factory=list)
    revisions: list[Revision] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    backfilled: set[str] = field(default_factory=set)  # series whose news is old, and should not page yet
    rejected: list[Rejected] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
