"""The bodies of the API's responses, for the OpenAPI document. Rows take their fields from the stored records."""

from typing import Annotated, Any, get_type_hints

from pydantic import BaseModel, Field, create_model

from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.records.write_batch import Provisional, SeriesState
from bubblewatch.sinks.store.encoding import DAY_COLUMNS
from bubblewatch.sinks.text.status import UNPUBLISHED_FIELDS

_AS_FIRST_COMPUTED = "As first computed. It is present only where a revision has changed the reading."


class TrackRecord(BaseModel):
    panel: str
    rise: float
    cases: int
    crashes: int
    base_rate: float


def _model(name: str, hints: dict[str, Any]) -> type[BaseModel]:
    """Return a model with a required field for each type hint."""
    fields: dict[str, Any] = {field: (hint, ...) for field, hint in hints.items()}
    return create_model(name, **fields)


def _event_model(record: type[Alert] | type[Notice]) -> type[BaseModel]:
    hints = get_type_hints(record)
    for name, hint in hints.items():
        if name in DAY_COLUMNS:  # a day's number is published as an ISO date
            hints[name] = str if hint is int else str | None
    hints["track_record"] = TrackRecord | None
    if record is Alert:
        hints |= dict.fromkeys(("against_explosive", "residual_explosive"), bool | None)
    url = Field(None, description="The series' page. It is present only where `public_url` is set.")
    required: dict[str, Any] = {name: (hint, ...) for name, hint in {"number": int, **hints, "message": str}.items()}
    return create_model(record.__name__, **required, url=(str, url))


def _series_model() -> type[BaseModel]:
    stored = {name: hint for name, hint in get_type_hints(SeriesState).items() if name not in UNPUBLISHED_FIELDS}
    derived = {
        "state": str,
        "frequency": str,
        "outlook": str,
        "received_at": str,
        "feed": str,
        "overdue": bool,
        "group": str | None,
        "since": str | None,
        "trigger": float | None,
        "readings_to_onset": int | None,
        "provisional": _model("Provisional", get_type_hints(Provisional)) | None,
    }
    without_on = "It is absent with `on`."
    optional: dict[str, Any] = {
        "acknowledged_by": (str | None, Field(None, description=f"Who has seen the open episode. {without_on}")),
        "muted_until": (str | None, Field(None, description=f"The end of the longest mute. {without_on}")),
        "revised": (bool, Field(False, description="Only with `on`: whether its data up to then has since changed.")),
    }
    return create_model("Series", __base__=_model("StoredSeries", stored | derived), **optional)


def _page_model(key: str, row: type[BaseModel]) -> type[BaseModel]:
    rows = list[row]  # type: ignore[valid-type]
    link = Annotated[str | None, Field(description="The path and query of the following page, or null.")]
    return _model(f"{key.capitalize()}Page", {key: rows, "next": link})


class Reading(BaseModel):
    time: str
    value: float
    window_start: str | None
    direction: str | None
    bsadf: float | None
    threshold: float | None
    p_value: float | None
    adf: float | None
    estimate: float | None
    first_value: float | None = Field(None, description=_AS_FIRST_COMPUTED)
    first_bsadf: float | None = Field(None, description=_AS_FIRST_COMPUTED)
    first_threshold: float | None = Field(None, description=_AS_FIRST_COMPUTED)


class Note(BaseModel):
    id: int
    series: str
    by: str
    note: str
    at: str


class Ack(Note):
    active: bool = Field(description="False once the episode has escalated or ended.")


class Mute(BaseModel):
    id: int
    series: str | None
    group: str | None
    until: str
    by: str
    note: str
    at: str
    active: bool
    ended_at: str | None
    ended_by: str | None = Field(description="Null unless someone ended it early.")
    ended_note: str | None


class Error(BaseModel):
    error: str


SeriesPage = _page_model("series", _series_model())
ReadingsPage = _page_model("readings", Reading)
AlertsPage = _page_model("alerts", _event_model(Alert))
NoticesPage = _page_model("notices", _event_model(Notice))
AcksPage = _page_model("acks", Ack)
NotesPage = _page_model("notes", Note)
MutesPage = _page_model("mutes", Mute)
