"""The files that the pages link to: CSV downloads, and the charts' scripts."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Response

from bubblewatch.service.web.dependencies import BackendDep
from bubblewatch.service.web.parameters import DigestQuery, SortedQuery
from bubblewatch.service.web.responses import NotFound
from bubblewatch.sinks.export import files
from bubblewatch.sinks.store import desk
from bubblewatch.sinks.text import status
from bubblewatch.sinks.text.digest import Digest

router = APIRouter(include_in_schema=False)
_MAX_ROWS = 100_000
_MAX_READINGS = 1_000_000
_CHANGE_COLUMNS = ("series", "time", "kind", "value", "message")


@router.get("/series.csv")
def series_csv(backend: BackendDep, query: Annotated[SortedQuery, Query()]) -> Response:
    with backend.database.reading() as connection:
        states = desk.page(connection, query.series_filter(), query.sort, _MAX_ROWS)
    return _csv_response("series", status.CSV_COLUMNS, map(status.series_row, states))


@router.get("/readings.csv")
def readings_csv(backend: BackendDep, name: str = "") -> Response:
    with backend.database.reading() as connection:
        readings = desk.readings_after(connection, name, None, _MAX_READINGS)
    if not readings:
        raise NotFound("no such series")
    columns = ["series", *readings[0]]
    return _csv_response(files.file_name(name), columns, ({"series": name} | reading for reading in readings))


@router.get("/changes.csv")
def changes_csv(backend: BackendDep, query: Annotated[DigestQuery, Query()]) -> Response:
    with backend.database.reading() as connection:
        digest = Digest.of(connection, query.series_filter(), query.start(), _MAX_ROWS, 1)
    return _csv_response("changes", _CHANGE_COLUMNS, (event.as_json() for event in digest.changes))


@router.get("/script")
def script(name: str = "") -> Response:
    from bubblewatch.sinks.report import plotly  # slow to import

    text = plotly.scripts().get(name)
    if text is None:
        raise NotFound("no such script")
    headers = {"Cache-Control": "private, max-age=31536000, immutable"}
    return Response(text, headers=headers, media_type="text/javascript")


def _csv_response(name: str, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> Response:
    text = files.csv_text(columns, rows)
    if not text.isascii():
        text = "\ufeff" + text  # Excel reads UTF-8 only after a byte order mark
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}.csv"}
    return Response(text, headers=headers, media_type="text/csv")
