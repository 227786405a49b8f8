"""The pages. What draws them is imported at the first request, since matplotlib is slow to import."""

import math
from datetime import date
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from bubblewatch.core.errors import InputError
from bubblewatch.service.web.dependencies import BackendDep
from bubblewatch.service.web.parameters import DigestQuery, FrontPageQuery
from bubblewatch.service.web.responses import NotFound
from bubblewatch.sinks.store import buffers, desk, queries
from bubblewatch.sinks.text.digest import Digest

router = APIRouter(include_in_schema=False)
_PAGE_SIZE = 100
_RECENT_ROWS = 15  # in a list of the latest revisions, rejected messages or pending periods
_HEADLINE_ROWS = 8  # in each of the front page's lists of what is hot and what changed
_MAX_CHANGES = 500  # in the digest
_MAX_MARKS = 500  # of revisions, on a chart
_MAX_GROUPS = 1000  # in the front page's filter
_MAX_STRIPS = 300  # in the heat map, from the page's first series on
_VIEW_PARAMETERS = ("q", "group", "state", "since", "years", "sort", "page")  # which the front page's links keep


@router.get("/")
def front_page(request: Request, backend: BackendDep, query: Annotated[FrontPageQuery, Query()]) -> Response:
    from bubblewatch.service.web.heat_map import heat_map_of

    series_filter = query.series_filter()
    view = {name: request.query_params[name] for name in _VIEW_PARAMETERS if name in request.query_params}
    mistakes = []
    try:
        since = query.start()
    except InputError as error:  # the time is typed by hand, so the page is still shown, with the mistake on it
        since = None
        mistakes.append(str(error))
    with backend.database.reading() as connection:
        digest = Digest.of(connection, series_filter, since, _HEADLINE_ROWS, _HEADLINE_ROWS)
        last_page = max(1, math.ceil(digest.total("series") / _PAGE_SIZE))
        page = min(query.page, last_page)
        states = desk.page(connection, series_filter, query.sort, _MAX_STRIPS, (page - 1) * _PAGE_SIZE)
        waiting = buffers.waiting(connection, _RECENT_ROWS)
        rejected = queries.latest_rejected(connection, _RECENT_ROWS)
        sources = queries.sources(connection, _PAGE_SIZE)
        backlog = queries.backlog(connection)
        heat_map = heat_map_of(connection, states, digest.whole_groups, query.years)
    groups = sorted(counts.group for counts in digest.whole_groups if counts.group)
    html = _render(
        "desk",
        digest=digest,
        summaries=states[:_PAGE_SIZE],
        strips=len(states),
        view=view,
        here=partial(_link_to_view, view),
        states=list(desk.STATES),
        page=page,
        pages=last_page,
        problems=mistakes + backend.health.problems(),
        note=backend.note,
        groups=groups[:_MAX_GROUPS],
        stages=waiting,
        rejected=rejected,
        sources=sources,
        backlog=backlog,
        heat=heat_map.groups,
        axis=heat_map.axis,
    )
    return HTMLResponse(html, 400 if mistakes else 200)


@router.get("/series")
def series_page(backend: BackendDep, name: str = "") -> Response:
    from bubblewatch.sinks.store.results import series_result

    with backend.database.reading() as connection:
        result = series_result(connection, name)
        if not result:
            raise NotFound("no such series")
        revisions = queries.latest_revisions(connection, name, _MAX_MARKS)
        buffer_states = buffers.buffer_states(connection, [name])
    html = _render(
        "series",
        charts="served",
        result=result,
        revisions=revisions[:_RECENT_ROWS],
        marks=_revision_marks(revisions),
        stages=buffer_states,
    )
    return HTMLResponse(html)


@router.get("/digest")
def digest_page(request: Request, backend: BackendDep, query: Annotated[DigestQuery, Query()]) -> Response:
    with backend.database.reading() as connection:
        digest = Digest.of(connection, query.series_filter(), query.start(), _MAX_CHANGES, _PAGE_SIZE)
    download = "changes.csv?" + urlencode(dict(request.query_params))
    return HTMLResponse(_render("digest", digest=digest, download=download))


def _render(template: str, charts: str = "", **values: Any) -> str:
    from bubblewatch.sinks.report.pages import render

    return render(template, charts, **values)


def _link_to_view(view: dict[str, str], **changes: object) -> str:
    """Return a link to the front page with some parameters changed. It leads to page 1 unless `page` is one."""
    parameters = view | {"page": ""} | changes
    query = urlencode({name: value for name, value in parameters.items() if value})
    return f"./?{query}" if query else "./"


def _revision_marks(revisions: list[dict[str, Any]]) -> list[tuple[int, str]]:
    """Return the day and the label of each revision that the chart marks."""
    late_count = sum(revision["old_value"] is None for revision in revisions)
    if late_count > _RECENT_ROWS:  # a backfill's marks would hide the price
        revisions = [revision for revision in revisions if revision["old_value"] is not None]
    marks = []
    for revision in revisions:
        day = date.fromisoformat(str(revision["time"])).toordinal() if revision["time"] else 0
        old_value = "missing" if revision["old_value"] is None else revision["old_value"]
        marks.append((day, f"revised: it was {old_value}, and became {revision['new_value']}"))
    return marks
