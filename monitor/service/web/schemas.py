"""The API's parameters and limits, and its OpenAPI document."""

from importlib.metadata import version
from typing import Any, NamedTuple, get_type_hints

from pydantic import TypeAdapter

from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.sinks.store.desk import ALL_STATES
from bubblewatch.sinks.store.queries import DAY_COLUMNS
from bubblewatch.sinks.text.status import HIDDEN


class Route(NamedTuple):
    summary: str
    parameters: dict[str, str]
    fields: dict[str, Any]
    limit: int = 100
    most: int = 1000


def _event(kind: type) -> dict[str, Any]:
    hints = {n: (str if t is int else str | None) if n in DAY_COLUMNS else t for n, t in get_type_hints(kind).items()}
    return {"number": int, **hints, "message": str}


_MAYBE = float | None
_SERIES = {name: hint for name, hint in get_type_hints(SeriesState).items() if name not in HIDDEN}
_SERIES |= dict.fromkeys(("state", "frequency", "outlook", "received_at", "feed"), str)
_SERIES |= {"group": str | None, "since": str | None, "trigger": _MAYBE, "readings_to_onset": int | None}
_SERIES["provisional"] = dict[str, float | str | None] | None
_READING = {"time": str, "value": float, "window_start": str | None, "direction": str | None}
_READING |= dict.fromkeys(("bsadf", "threshold", "p_value", "adf", "estimate"), _MAYBE)
_OF_EVENTS = {"series": "Only this series.", "after": "Resume after this number, or this id."}
ROUTES = {
    "series": Route(
        "Where each series stands, by name.",
        {
            "q": "Part of a name.",
            "group": "Only this group.",
            "state": f"One of {', '.join(ALL_STATES)}.",
            "after": "Resume after this name.",
        },
        _SERIES,
    ),
    "readings": Route(
        "One series' readings, oldest first.",
        {"series": "Its name.", "after": "Resume after this date."},
        _READING,
        1000,
        10_000,
    ),
    "alerts": Route("Alerts, in the order in which they were stored.", _OF_EVENTS, _event(Alert)),
    "notices": Route("Notices, in the order in which they were stored.", _OF_EVENTS, _event(Notice)),
}


def document() -> dict[str, Any]:
    return {
        "openapi": "3.1.0",
        "info": {"title": "bubblewatch", "version": version("bubblewatch")},
        "paths": {f"/api/{name}": {"get": _operation(name, route)} for name, route in ROUTES.items()},
        "security": [{}, {"token": []}],
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _operation(name: str, route: Route) -> dict[str, Any]:
    parameters: list[dict[str, Any]] = [
        {
            "name": key,
            "in": "query",
            "description": text,
            "required": (name, key) == ("readings", "series"),
            "schema": {"type": "string"},
        }
        for key, text in route.parameters.items()
    ]
    limit = {"type": "integer", "minimum": 1, "maximum": route.most, "default": route.limit}
    row = _object({field: TypeAdapter(hint).json_schema() for field, hint in route.fields.items()})
    page = _object({name: {"type": "array", "items": row}, "next": {"type": ["string", "null"]}})
    error = _object({"error": {"type": "string"}})
    answers = {"200": ("A page. `next` is the following one's URL, or null.", page), "4XX": ("What is wrong.", error)}
    return {
        "operationId": name,
        "summary": route.summary,
        "parameters": [*parameters, {"name": "limit", "in": "query", "schema": limit}],
        "responses": {
            status: {"description": text, "content": {"application/json": {"schema": schema}}}
            for status, (text, schema) in answers.items()
        },
    }


def _object(properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}
