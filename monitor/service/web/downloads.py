"""The files that the pages link to: CSV downloads, and the charts' scripts."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from bubblewatch.core.errors import NotFound
from bubblewatch.service.web.charts import stored_result
from bubblewatch.service.web.dependencies import BackendDep
from bubblewatch.service.web.parameters import DigestQuery, SortedQuery
from bubblewatch.service.web.responses import attachment_header
from bubblewatch.sinks.export import files
from bubblewatch.sinks.export.rows import EPISODE_COLUMNS, episode_rows
from bubblewatch.sinks.store.reads import desk
from bubblewatch.sinks.text import status
from bubblewatch.sinks.text.digest import Digest

router = APIRouter(include_in_schema=False)
_MAX_ROWS = 100_000
_MAX_READINGS = 1_000_000
_CHANGE_COLUMNS = ("series", "time", "kind", "value", "message")


@router.get("/series.csv")
def series_csv(backend: BackendDep, query: Annotated[SortedQuery, Query()]) -> Response:
    """Where each series stands."""
    with backend.reading(query.on) as connection:
        states = desk.page(connection, query.series_filter(), query.sort, _MAX_ROWS)
    now = backend.now(query.on)
    return _csv_response("series", status.CSV_COLUMNS, (status.series_row(state, now=now) for state in states))


@router.get("/readings.csv")
def readings_csv(backend: BackendDep, name: str = "") -> Response:
    """One series' readings."""
    with backend.database.reading() as connection:
        readings = desk.readings_after(connection, name, None, _MAX_READINGS)
    if not readings:
        raise NotFound("no such series")
    columns = ["series", *readings[0]]
    return _csv_response(files.file_name(name), columns, ({"series": name} | reading for reading in readings))


@router.get("/episodes.csv")
def episodes_csv(backend: BackendDep, name: str = "", group: str = "") -> Response:
    """The episodes of one series, of a group, or else of all series."""
    rows = []
    with backend.database.reading() as connection:
        names = [name]
        if not name:
            states = desk.page(connection, desk.SeriesFilter(group=group), "name", _MAX_ROWS, only=desk.HAS_EPISODES)
            names = [state.name for state in states]
        for series in names:
            rows += [{"series": series} | row for row in episode_rows(stored_result(connection, series))]
    return _csv_response(f"{files.file_name(name or group or 'all')}-episodes", ("series", *EPISODE_COLUMNS), rows)


@router.get("/changes.csv")
def changes_csv(backend: BackendDep, query: Annotated[DigestQuery, Query()]) -> Response:
    """The alerts and notices of the digest."""
    with backend.reading(query.on) as connection:
        digest = Digest.of(connection, query.series_filter(), query.start(), _MAX_ROWS, 1)
    return _csv_response("changes", _CHANGE_COLUMNS, (event.as_json() for event in digest.changes))


@router.get("/script")
def script(name: str = "") -> Response:
    """The charts' scripts, which the pages load."""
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
    return Response(text, headers=attachment_header(f"{name}.csv"), media_type="text/csv")
