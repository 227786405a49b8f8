"""What people do at the desk: acknowledge an episode, comment on a series, and mute a series or a group."""

import re
import time
import unicodedata
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from bubblewatch.core.errors import InputError
from bubblewatch.core.options import explain
from bubblewatch.core.records import MAX_NAME, is_fit_name

MAX_NOTE = 2000  # characters
MAX_USER = 100
RemarkKind = Literal["ack", "note"]
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def _check_one_line(text: str) -> str:
    if not is_fit_name(text):
        raise ValueError("must be one line of text, and not blank")
    return text


def _check_note(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") and character not in "\n\t" for character in text):
        raise ValueError("must hold no control character")
    return text.strip()


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME), AfterValidator(_check_one_line)]
User = Annotated[str, Field(min_length=1, max_length=MAX_USER), AfterValidator(_check_one_line)]


class _Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    by: User = Field(description="Who does this. A trusted proxy's header wins over it.")
    note: Annotated[str, AfterValidator(_check_note)] = Field(
        default="", max_length=MAX_NOTE, description="Why, in at most 2,000 characters."
    )

    @field_validator("note", mode="before")
    @classmethod
    def _use_plain_line_ends(cls, note: object) -> object:
        if note is None:
            return ""
        return note.replace("\r\n", "\n") if isinstance(note, str) else note


class RemarkRequest(_Request):
    series: Name = Field(description="The series' name.")


class UnmuteRequest(_Request):
    pass


class MuteRequest(_Request):
    series: Name | None = Field(default=None, description="The series to mute.")
    group: Name | None = Field(default=None, description="Or the group to mute.")
    until: str = Field(description="A date, through the end of that day in UTC; or an ISO time, by default in UTC.")

    @field_validator("until")
    @classmethod
    def _check_until(cls, until: str) -> str:
        if end_of_mute(until) <= time.time():
            raise ValueError("has already passed: give a date that is today or later")
        return until

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if (self.series is None) == (self.group is None):
            raise ValueError("give either a series or a group")
        return self


_R = TypeVar("_R", bound=_Request)


def parse_request(model: type[_R], fields: Mapping[str, Any]) -> _R:
    """Check a request's fields. Raises `InputError`, which names the first field that is wrong."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error, model.model_fields).replace("unknown setting", "unknown field", 1)) from None


def end_of_mute(until: str) -> float:
    """Return the epoch seconds at which a mute ends. Raises `ValueError` if `until` is no date or time."""
    try:
        if _DATE.fullmatch(until):
            return datetime.fromisoformat(until).replace(tzinfo=UTC).timestamp() + timedelta(days=1).total_seconds()
        if _DATE.match(until) and until.isascii() and until.isprintable():
            moment = datetime.fromisoformat(until)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"must be a date such as {date.today().year + 1}-03-31")


class Remark(NamedTuple):
    """An acknowledgement or a comment."""

    id: int
    kind: RemarkKind
    series: str
    by: str
    note: str
    at: float  # epoch seconds
    active: bool  # whether it is an acknowledgement that has not lapsed

    def as_json(self) -> dict[str, Any]:
        content = {"id": self.id, "series": self.series, "by": self.by, "note": self.note, "at": iso_time(self.at)}
        return content | {"active": self.active} if self.kind == "ack" else content


class Mute(NamedTuple):
    id: int
    series: str | None
    group: str | None
    until: str  # as it was given
    ends_at: float  # epoch seconds, like the other times; earlier than `until` if someone ended it
    by: str
    note: str
    at: float
    ended_by: str | None
    ended_note: str | None

    @property
    def active(self) -> bool:
        return self.ends_at > time.time()

    @property
    def target(self) -> str:
        return self.series or f"the group {self.group}"

    def as_json(self) -> dict[str, Any]:
        content = self._asdict()
        del content["ends_at"]
        ended_at = None if self.active else iso_time(self.ends_at)
        return content | {"at": iso_time(self.at), "ended_at": ended_at, "active": self.active}


class Attention(NamedTuple):
    """What people have done about a series as it stands now."""

    acknowledged_by: str | None = None
    muted_until: str | None = None


def episode_key(alert_count: int, severity: str | None) -> str:
    """Return a text that changes whenever an acknowledgement would lapse."""
    return f"{alert_count}-{severity}"


def iso_time(epoch_seconds: float) -> str:
    return datetime.fromtimestamp(epoch_seconds, UTC).isoformat(timespec="seconds")
