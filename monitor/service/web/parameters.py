"""The query parameters of the routes, as types. Their limits also go into the OpenAPI document.

The validators raise `InputError`, whose words become the body of a 400.
"""

from collections import Counter
from collections.abc import Collection
from datetime import date
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import Request
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from bubblewatch.core.errors import InputError
from bubblewatch.core.records import MAX_NAME
from bubblewatch.sinks.store.reads import desk
from bubblewatch.sinks.text.digest import Since

EVENT_ID_LENGTH = 32
MAX_DIGITS = 18  # so that a number fits a database's 64-bit integer
MAX_COMPARED = 100  # names in an address; a chart draws fewer
PAGE_SIZE = 100  # series on the front page
MAX_STRIPS = 300  # in the heat map, from the page's first series on
_MAX_PAGE_DIGITS = 8
_MAX_PARAMETERS = 20
_MAX_ROWS = 1000
_MAX_READINGS = 10_000
_MAX_ID = 10**15  # which JSON holds exactly
_MAX_YEARS = 9999
_QUOTED_LENGTH = 40  # of a bad value, in its error
_TEXT_SCHEMA = {"type": "string", "maxLength": MAX_NAME, "pattern": r"^[^\x00]*$"}  # as `check_api_query` demands
_CURSOR_SCHEMA = {"type": "string", "pattern": f"^([0-9]{{1,{MAX_DIGITS}}}|[0-9a-f]{{{EVENT_ID_LENGTH}}})$"}


async def check_api_query(request: Request) -> None:
    """Refuse what FastAPI would let through: bytes that are not UTF-8, repeated names, long values and NULs."""
    query = request.scope["query_string"].decode("latin-1")
    try:
        pairs = parse_qsl(query, keep_blank_values=True, errors="strict", max_num_fields=_MAX_PARAMETERS)
    except ValueError:
        raise InputError("the query is not UTF-8, or has too many parameters") from None
    counts = Counter(name for name, _ in pairs)
    for name, value in pairs:
        if "\0" in value or len(value) > MAX_NAME or counts[name] > 1:
            raise InputError(f"{_quoted(name)} is given twice, is over {MAX_NAME} characters long, or holds a NUL")


def parse_whole_number(name: str, text: str, minimum: int, maximum: int) -> int:
    """Return the number in `text`, which may hold only digits."""
    is_digits = text.isascii() and text.isdecimal() and len(text) <= MAX_DIGITS
    if not is_digits or not minimum <= int(text) <= maximum:
        raise InputError(f"{name} must be a whole number from {minimum} to {maximum:,}, not {_quoted(text)}")
    return int(text)


def _quoted(text: str) -> str:
    return repr(text[:_QUOTED_LENGTH])


def _digits_up_to(maximum: int, minimum: int = 1) -> BeforeValidator:
    """Return a validator of whole numbers in that range. pydantic alone would also take `+1` and `1.0`."""

    def parse(value: object, info: ValidationInfo) -> int:
        return parse_whole_number(str(info.field_name), str(value), minimum, maximum)

    return BeforeValidator(parse)


def _check_choice(name: str, text: str, options: Collection[str]) -> str:
    if text not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {_quoted(text)}")
    return text


def _parse_date(text: object, info: ValidationInfo) -> date | None:
    if text is None:
        return None
    try:
        return date.fromisoformat(str(text))
    except ValueError:
        raise InputError(f"{info.field_name} must be a date such as 2024-06-30, not {_quoted(str(text))}") from None


Date = Annotated[date | None, BeforeValidator(_parse_date), WithJsonSchema({"type": "string", "format": "date"})]
Text = Annotated[str, WithJsonSchema(_TEXT_SCHEMA)]
State = Annotated[str, WithJsonSchema({"type": "string", "enum": [*desk.ALL_STATES, ""]})]
Limit = Annotated[int, Field(ge=1, le=_MAX_ROWS), _digits_up_to(_MAX_ROWS)]
ReadingsLimit = Annotated[int, Field(ge=1, le=_MAX_READINGS), _digits_up_to(_MAX_READINGS)]


class FilterQuery(BaseModel):
    """Chooses series, on the pages and in the API."""

    q: Text = Field(default="", description="Part of a name, or several parts with commas between them.")
    group: Text = Field(default="", description="Only this group.")
    state: State = Field(default="", description="Only series in this state.")
    on: Date = Field(default=None, description="Where each series stood on this date, by the data that is now stored.")

    @field_validator("state")
    @classmethod
    def _check_state(cls, state: str) -> str:
        return _check_choice("state", state, desk.ALL_STATES) if state else ""

    def series_filter(self) -> desk.SeriesFilter:
        return desk.SeriesFilter(search=self.q[:MAX_NAME], group=self.group, state=self.state, on=self.on)


# The pages ignore parameters that they do not know.


class DigestQuery(FilterQuery):
    since: str | None = None

    def start(self) -> Since | None:
        """Return the time from which changes are wanted, if one is given. Raises `InputError` if it is mistyped."""
        return None if self.since is None else Since.of(self.since)


class SortedQuery(FilterQuery):
    sort: str = "heat"

    @field_validator("sort")
    @classmethod
    def _check_sort(cls, sort: str) -> str:
        return _check_choice("sort", sort, desk.ORDERS)


class FrontPageQuery(DigestQuery, SortedQuery):
    years: Annotated[int, _digits_up_to(_MAX_YEARS)] = _MAX_YEARS
    page: int = 1

    @field_validator("page", mode="before")
    @classmethod
    def _forgive_bad_page(cls, value: object) -> int:
        text = str(value)
        if text.isdecimal() and len(text) <= _MAX_PAGE_DIGITS:
            return max(1, int(text))
        return 1


class ChartQuery(BaseModel):
    """What is written on a chart's picture. An empty field takes its default."""

    title: str = Field(default="", max_length=MAX_NAME)
    unit: str = Field(default="", max_length=MAX_NAME)
    source: str = Field(default="", max_length=MAX_NAME)
    narrow: bool = False  # for a phone


class NamedChartQuery(ChartQuery):
    name: str = ""  # of a series or a group


class HeatMapQuery(FrontPageQuery, ChartQuery):
    pass


class CompareQuery(ChartQuery):
    name: list[str] = Field(default=[], max_length=MAX_COMPARED)
    q: str = Field(default="", max_length=MAX_NAME)  # more series, as the front page's search finds them
    base: Date = None  # from which the series are drawn


# The API refuses parameters that it does not know.


class ApiQuery(BaseModel):
    limit: Limit = Field(default=100, description="The most rows in a page.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, values: dict[str, Any]) -> dict[str, Any]:
        for name in values:
            if name not in cls.model_fields:
                own_names = [known for known in cls.model_fields if known != "limit"]
                raise InputError(f"unknown parameter {_quoted(name)}: this route takes {', '.join(own_names)}, limit")
        return values


class SeriesQuery(FilterQuery, ApiQuery):
    after: Text = Field(default="", description="Resume after this name.")


class ReadingsQuery(ApiQuery):
    limit: ReadingsLimit = Field(default=1000, description="The most rows in a page.")
    series: Annotated[str, WithJsonSchema(_TEXT_SCHEMA | {"minLength": 1})] = Field(description="Its name.")
    after: Date = Field(default=None, description="Resume after this date.")

    @model_validator(mode="before")
    @classmethod
    def _treat_absent_series_as_empty(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {"series": ""} | values

    @field_validator("series")
    @classmethod
    def _require_series(cls, name: str) -> str:
        if not name:
            raise InputError("series is missing: ask for /api/readings?series=NAME")
        return name


class EventsQuery(ApiQuery):
    series: Annotated[str | None, WithJsonSchema(_TEXT_SCHEMA)] = Field(default=None, description="Only this series.")
    # The route checks this one, since only the database knows the ids.
    after: Annotated[str, WithJsonSchema(_CURSOR_SCHEMA)] = Field(
        default="0", description="Resume after this number, or this id. An id that is not stored gets a 400."
    )


class ActsQuery(ApiQuery):
    series: Annotated[str | None, WithJsonSchema(_TEXT_SCHEMA)] = Field(default=None, description="Only this series.")
    after: Annotated[int, Field(ge=0, le=_MAX_ID), _digits_up_to(_MAX_ID, minimum=0)] = Field(
        default=0, description="Resume after this id."
    )
