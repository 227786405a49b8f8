"""What every layer passes around. Times are days; see `core.periods`."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Literal, NamedTuple, Self

from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.track_records import TrackRecord
from bubblewatch.core.wording import (
    DIRECTION_WORDS,
    SideState,
    against_sentence,
    is_explosive,
    join_sentences,
    residual_sentence,
    rise_sentence,
    robust_sentences,
)

MAX_NAME = 200
MAX_INPUTS = 32
STATISTIC_NAMES = {
    "bsadf": "BSADF",
    "forward": "forward ADF",
    "rolling": "rolling ADF",
    "sign": "sign BSADF",
    "standardised": "standardised BSADF",
    "robust": "robust statistic",
    "max": "MAX statistic",
    "cusum": "CUSUM",
}
# These words are stored and published as plain text.
Direction = Literal["up", "down"]
AlertKind = Literal["onset", "end"]
Cause = Literal["reading", "revision", "settings", "dropped"]
ALERT_KINDS = ("onset", "end")
EPISODE_NOTICES = ("escalation", "collapse")
# These ask for a setting to be changed, and so stay true however old their date is.
SETTING_NOTICES = ("seasonal", "frequency", "fundamentals")
DATA_NOTICES = ("jump", "gap", "halt", *SETTING_NOTICES)  # they cast doubt on the readings
NOTICE_KINDS = (*DATA_NOTICES, *EPISODE_NOTICES, "run-up", "correction")
_CAUSES = {
    "reading": "",
    "revision": " after a value was corrected",
    "settings": " after its settings changed",
}
_UNFIT_FOR_NAMES = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")

FormatDay = Callable[[int], object]
Inputs = Mapping[str, float] | None
# Makes a named tuple from all its fields in half the time of its constructor, for what is done for every message.
new_tuple = tuple.__new__


class Timestamp(NamedTuple):
    """A time of day and its date."""

    ns: int  # since 1970
    naive: bool  # whether it is a clock time in a zone that was not given


class Observation(NamedTuple):
    series: str
    day: int
    value: float
    inputs: dict[str, float] | None = None
    sent: int = 0  # epoch nanoseconds, if the source knows. An older message never overwrites a newer one.
    moment: Timestamp | None = None  # if its time is more than a date

    def as_text(self) -> str:
        """Return it in the message format, which is also how a file's rejected row is kept."""
        message = {"series": self.series, "time": iso(self.day), "value": self.value}
        return json.dumps(message | {"inputs": self.inputs} if self.inputs else message)


@dataclass(frozen=True)
class Observations:
    """The observations of one series, in columns: a panel has too many to make an object of each."""

    series: str = ""
    days: Sequence[int] = ()
    values: Sequence[float] = ()
    inputs: Sequence[dict[str, float] | None] = ()
    sent: Sequence[int] = ()

    @classmethod
    def of(cls, observations: Iterable[Observation]) -> Self:
        rows = list(observations)
        return cls(
            series=rows[0].series if rows else "",
            days=[row.day for row in rows],
            values=[row.value for row in rows],
            inputs=[row.inputs for row in rows],
            sent=[row.sent for row in rows],
        )

    def part(self, begin: int, end: int) -> Self:
        return type(self)(self.series, *(column[begin:end] for column in self._columns))

    def __len__(self) -> int:
        return len(self.days)

    def __iter__(self) -> Iterator[Observation]:
        return map(Observation, repeat(self.series), *self._columns)

    @property
    def _columns(self) -> tuple[Sequence[Any], ...]:
        return self.days, self.values, self.inputs, self.sent


class Reading(NamedTuple):
    """The test's result at one observation. During warm-up the numbers are NaN, and `window` is 0.

    Attributes
    ----------
    bsadf : float
        The statistic that the settings name.
    threshold : float
        The value above which the series counts as explosive.
    p_value : float
        The chance that a random walk's statistic gets this high within one control window.
    adf : float
        The ADF statistic of all observations so far.
    window : int
        Observations in the window that gave the statistic, this one included.
    rising : bool
        Whether the value lies above that window's mean.

    Examples
    --------
    >>> Reading(bsadf=2.1, threshold=1.4, p_value=0.01, adf=0.5, window=40, rising=True).direction
    'up'
    """

    bsadf: float
    threshold: float
    p_value: float
    adf: float
    window: int
    rising: bool

    @property
    def above(self) -> bool:
        """Whether the statistic lies above its threshold."""
        return self.bsadf > self.threshold

    @property
    def direction(self) -> str | None:
        """`up` or `down` while above the threshold."""
        if not self.above:
            return None
        return "up" if self.rising else "down"


@dataclass(slots=True)
class Episode:
    direction: str
    start: int  # the first reading above the threshold
    peak: int  # the reading with the highest statistic
    peak_bsadf: float
    end: int | None = None  # the first reading back below
    peak_window: int = 0  # observations in the peak's maximising window
    # These count from the onset alert up to the end alert; see `detection.grades`.
    escalated: int | None = None  # when the rise was first large
    rise: float | None = None  # the largest
    rise_since: int | None = None  # the time from which that one is measured
    robust_p_value: float | None = None  # the smallest
    high: int | None = None  # the time of the highest price
    turned: bool = False  # whether a collapse from that high has been told
    revised_start: int | None = None  # where a revision has moved it; `start` stays as it was announced
    robust_p_time: int | None = None  # when `robust_p_value` was reached
    robust_p_latest: float | None = None
    record_rise: float | None = None  # the largest over the years that its track record measures
    against_state: SideState | None = None
    residual_state: SideState | None = None

    @property
    def severity(self) -> str | None:
        if self.direction != "up":
            return None
        return "watch" if self.escalated is None else "warning"


class Root(NamedTuple):
    """How explosive an episode is."""

    root_ls: float | None = None  # by least squares, which is biased downward
    root: float | None = None  # by indirect inference
    root_low: float | None = None  # a 95% interval
    root_high: float | None = None
    doubling_time: float | None = None  # in observations


class Fact(NamedTuple):
    """A labelled part of a message or a page."""

    label: str
    text: str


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
    cause: str  # a new reading, a revision, changed settings, or that the series was dropped
    statistic: str
    value: float
    bsadf: float | None
    threshold: float | None
    p_value: float | None
    measure: str | None = None  # what an attached model estimates
    estimate: float | None = None
    root_ls: float | None = None  # this and the next four are a `Root`
    root: float | None = None
    root_low: float | None = None
    root_high: float | None = None
    doubling_time: float | None = None
    severity: str | None = None  # this and the rest are the episode's, as they stood
    escalated: int | None = None
    rise: float | None = None
    rise_since: int | None = None
    robust_p_value: float | None = None  # the smallest
    robust_p_time: int | None = None
    robust_p_latest: float | None = None
    against: str | None = None
    against_state: SideState | None = None
    residual_state: SideState | None = None
    track_record: TrackRecord | None = None
    label: str | None = None
    message: str | None = None  # as it was stored, which a later release does not reword

    def sentence(self, format_day: FormatDay = iso) -> str:
        """Return the whole message."""
        if self.message:
            return self.message
        return join_sentences(self.lead(format_day), *(fact.text for fact in self.facts(format_day)))

    def lead(self, format_day: FormatDay = iso) -> str:
        """Return one sentence with the series, its grade and what happened."""
        name = self.label or self.series
        move = DIRECTION_WORDS[self.direction]
        since = format_day(self.started)
        if self.cause == "dropped":
            return f"{name} was dropped, so its explosive {move} since {since} is not watched any more."
        cause = _CAUSES[self.cause]
        if self.kind == "onset":
            found = f", found{cause}" if cause else ""
            grade = f", and is graded {self.severity}" if self.severity else ""
            return f"{name} has been in an explosive {move} since {since}{found}{grade}."
        grade = f", graded {self.severity}," if self.severity else ""
        return f"The explosive {move} of {name} since {since}{grade} has ended{cause}."

    def facts(self, format_day: FormatDay = iso) -> list[Fact]:
        """Return what helps a reader to judge the alert."""
        if self.cause == "dropped":
            return []
        is_over = self.kind == "end"
        rise = ""
        if self.rise is not None and self.rise_since is not None:
            rise = rise_sentence(self.rise, format_day(self.rise_since), is_over=is_over)
        smallest_when = None if self.robust_p_time is None else format_day(self.robust_p_time)
        facts = [
            Fact("Rise", rise),
            Fact("Track record", self.track_record.sentence() if self.track_record else ""),
            Fact("Fundamental", against_sentence(self.against, self.against_state, self.direction)),
            Fact("Residual", residual_sentence(self.residual_state, self.direction)),
            Fact("Test", self._reading_sentence(format_day)),
            Fact(
                "Robust check",
                robust_sentences(None if is_over else self.robust_p_latest, self.robust_p_value, smallest_when),
            ),
        ]
        return [fact for fact in facts if fact.text]

    def as_json(self, format_day: FormatDay = iso) -> dict[str, Any]:
        content = self._asdict()
        for name in ("time", "started", "peak", "ended", "escalated", "rise_since", "robust_p_time"):
            if content[name] is not None:
                content[name] = format_day(content[name])
        return content | {
            "track_record": self.track_record.as_json() if self.track_record else None,
            "against_explosive": is_explosive(self.against_state),
            "residual_explosive": is_explosive(self.residual_state),
            "message": self.sentence(format_day),
        }

    def _reading_sentence(self, format_day: FormatDay) -> str:
        when = format_day(self.time)
        if self.bsadf is None or self.threshold is None:
            return f"There was no reading for {when}."
        statistic = STATISTIC_NAMES[self.statistic]
        model = ""
        if self.measure and self.estimate is not None:
            model = f", {self.measure.replace('_', ' ')} {self.estimate:.0%}"
        return (
            f"The reading for {when}: {statistic} {self.bsadf:.2f} against a threshold of {self.threshold:.2f}{model}."
        )


class PastEpisode(NamedTuple):
    """An episode that has ended, as the readings now show it. After a revision it can differ from its alerts."""

    series: str
    time: int  # when its end was confirmed
    direction: str
    started: int
    peak: int
    ended: int
    escalated: int | None
    rise: float | None
    robust_p_value: float | None
    robust_p_time: int | None
    against_state: SideState | None
    residual_state: SideState | None
    root_ls: float | None  # this and the rest are a `Root`
    root: float | None
    root_low: float | None
    root_high: float | None
    doubling_time: float | None


class Notice(NamedTuple):
    """Tells anything about a series that is not an episode's onset or end."""

    id: str
    series: str
    time: int
    kind: str
    value: float
    since: int  # the time from which `change` is measured
    change: float | None  # relative: 1.0 is a doubling
    message: str
    track_record: TrackRecord | None = None
    withdraws: str | None = None  # in a correction, the id of the alert or notice that it withdraws

    def sentence(self) -> str:
        return self.message

    def as_json(self, format_day: FormatDay = iso) -> dict[str, Any]:
        return self._asdict() | {
            "time": format_day(self.time),
            "since": format_day(self.since),
            "track_record": self.track_record.as_json() if self.track_record else None,
        }


def stable_id(*identity: object) -> str:
    """Return an id that is the same whenever an event is raised again, so that receivers can drop repeats."""
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]


def too_frequent_id(identity: str, day: int) -> str:
    """Return the id of the `frequency` notice about values that arrive too often."""
    return stable_id(identity, "frequency", day)


def finite(number: float | None) -> float | None:
    """Return None in place of NaN or infinity, which SQL and strict JSON do not have."""
    return number if number is not None and math.isfinite(number) else None


def state_word(direction: str | None, bsadf: float | None, threshold: float | None) -> str:
    """Return where a series stands, in a word or two. `direction` is that of its open episode, if it has one."""
    if direction:
        return f"explosive {DIRECTION_WORDS[direction]}"
    if threshold is None:
        return "warming up" if bsadf is None else "unwatched"
    if bsadf is None:
        return "stalled"
    return "unconfirmed" if bsadf > threshold else "calm"


def is_fit_name(name: str) -> bool:
    """Return whether the name is not blank, and has no character that a database or a page could not hold."""
    return bool(name.strip()) and (name.isprintable() or not _UNFIT_FOR_NAMES.search(name))


def check_name(name: str, what: str = "series") -> str:
    if len(name) > MAX_NAME:
        raise Rejection("bad_name", f"the {what} name has {len(name):,} characters; the limit is {MAX_NAME}")
    if not is_fit_name(name):
        raise Rejection("bad_name", f"the {what} name {name!r} is blank or holds a control character")
    return name


def storable_inputs(inputs: Mapping[str, float | None]) -> dict[str, float]:
    """An input that is null or not finite counts as absent, which matters only to a series that needs it."""
    if len(inputs) > MAX_INPUTS:
        raise Rejection("too_large", f"the message has {len(inputs)} inputs; the limit is {MAX_INPUTS}")
    return {check_name(name, "input"): x for name, x in inputs.items() if x is not None and math.isfinite(x)}
