"""The JSON API. Pages go by key rather than by count, so that arriving data shifts nothing.

Each route fetches one row more than its limit, to learn whether another page follows.
"""

import re
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Query, Request, Response
from sqlalchemy import Connection

from bubblewatch.core.errors import NotFound
from bubblewatch.core.periods import iso
from bubblewatch.service.web import schemas
from bubblewatch.service.web.dependencies import Backend, BackendDep
from bubblewatch.service.web.parameters import (
    EVENT_ID_LENGTH,
    MAX_DIGITS,
    EventsQuery,
    ReadingsQuery,
    SeriesQuery,
    check_api_query,
    parse_whole_number,
)
from bubblewatch.service.web.responses import StrictJSONResponse
from bubblewatch.sinks.delivery.interface import page_url
from bubblewatch.sinks.store.reads import desk, past, queries
from bubblewatch.sinks.text.status import present_rows, series_row

_PLAIN_PATH = re.compile(r"(/[\w.~%-]+)+", re.ASCII)

ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": schemas.Error, "description": "What is wrong."},
    503: {"model": schemas.Error, "description": "The database is unavailable."},
}
router = APIRouter(prefix="/api", dependencies=[Depends(check_api_query)], responses=ERRORS)


@router.get(
    "/series", operation_id="series", summary="Where each series stands, by name.", response_model=schemas.SeriesPage
)
def list_series(request: Request, backend: BackendDep, query: Annotated[SeriesQuery, Query()]) -> Response:
    with backend.reading(query.on) as connection:
        states = desk.series_after(connection, query.series_filter(), query.after, query.limit + 1)
        if query.on:
            revised = past.revised_names(connection, query.on)
            states = [past.with_counts(connection, state) for state in states]
            rows = [
                series_row(state, now=backend.now(query.on)) | {"revised": state.name in revised} for state in states
            ]
        else:
            rows = present_rows(connection, states, backend.now())
    return page_response(request, "series", rows, limit=query.limit, key="name")


@router.get(
    "/readings",
    operation_id="readings",
    summary="One series' readings, oldest first.",
    response_model=schemas.ReadingsPage,
)
def list_readings(request: Request, backend: BackendDep, query: Annotated[ReadingsQuery, Query()]) -> Response:
    after = query.after.isoformat() if query.after else None
    with backend.database.reading() as connection:
        require_series(connection, query.series)
        rows = desk.readings_after(connection, query.series, after, query.limit + 1)
        first_by_time = {iso(day): first for day, first in queries.first_readings(connection, query.series).items()}
    for row in rows:
        if first := first_by_time.get(row["time"]):
            row |= {f"first_{name}": number for name, number in first._asdict().items()}
    return page_response(request, "readings", rows, limit=query.limit, key="time")


@router.get(
    "/alerts",
    operation_id="alerts",
    summary="Alerts, in the order in which they were stored.",
    response_model=schemas.AlertsPage,
)
def list_alerts(request: Request, backend: BackendDep, query: Annotated[EventsQuery, Query()]) -> Response:
    return _page_of_events(request, backend, "alerts", query)


@router.get(
    "/notices",
    operation_id="notices",
    summary="Notices, in the order in which they were stored.",
    response_model=schemas.NoticesPage,
)
def list_notices(request: Request, backend: BackendDep, query: Annotated[EventsQuery, Query()]) -> Response:
    return _page_of_events(request, backend, "notices", query)


@router.get("/openapi.json", include_in_schema=False)
def openapi_document(request: Request) -> Response:
    """The API as an OpenAPI document, with every field of every answer."""
    document = request.app.openapi()
    # The token is checked in middleware, where FastAPI cannot see it. `{}` says that a site may have none.
    components = document["components"] | {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    return StrictJSONResponse(document | {"components": components, "security": [{}, {"token": []}]})


def _page_of_events(request: Request, backend: Backend, table: str, query: EventsQuery) -> Response:
    with backend.database.reading() as connection:
        require_series(connection, query.series)
        after = _event_number(connection, table, query.after)
        rows = desk.events_after(connection, table, query.series, after, query.limit + 1)
    if backend.http.public_url:
        rows = [row | {"url": page_url(backend.http.public_url, row["series"])} for row in rows]
    return page_response(request, table, rows, limit=query.limit, key="number")


def _event_number(connection: Connection, table: str, number_or_id: str) -> int:
    if len(number_or_id) == EVENT_ID_LENGTH:
        number = desk.number_of(connection, table, number_or_id)
        if number:
            return number
    return parse_whole_number("after", number_or_id, 0, 10**MAX_DIGITS - 1)


def require_series(connection: Connection, name: str | None) -> None:
    if name is not None and not queries.series_states(connection, [name]):
        raise NotFound(f"there is no series {name!r}")


def page_response(request: Request, route: str, rows: list[dict[str, Any]], *, limit: int, key: str) -> Response:
    """Return the first `limit` rows. If there are more, `next` links to those after the last one's `key`."""
    shown = rows[:limit]
    if len(rows) <= limit:
        return StrictJSONResponse({route: shown, "next": None})
    parameters = dict(request.query_params) | {"after": shown[-1][key]}
    relative_link = f"{route}?{urlencode(parameters)}"
    # Clients append `next` to the server's address, so it starts at the root. The header's link works behind any proxy.
    next_link = f"{_proxy_prefix(request)}/api/{relative_link}"
    return StrictJSONResponse({route: shown, "next": next_link}, headers={"Link": f'<{relative_link}>; rel="next"'})


def _proxy_prefix(request: Request) -> str:
    """Return the path that a proxy has taken off the front. Anything but a plain path is ignored."""
    prefix = request.headers.get("X-Forwarded-Prefix", "").rstrip("/")
    return prefix if _PLAIN_PATH.fullmatch(prefix) else ""
