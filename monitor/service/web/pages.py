"""The pages. What draws them is imported at the first request, since matplotlib is slow to import."""

import math
from datetime import date
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import Connection

from bubblewatch.core.errors import InputError, NotFound
from bubblewatch.core.periods import iso
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.service.web.charts import comparison_of, stored_result
from bubblewatch.service.web.dependencies import Backend, BackendDep
from bubblewatch.service.web.parameters import MAX_STRIPS, PAGE_SIZE, CompareQuery, DigestQuery, FrontPageQuery
from bubblewatch.sinks.store import acts, buffers
from bubblewatch.sinks.store.reads import desk, past, queries
from bubblewatch.sinks.text.digest import Digest, Since

router = APIRouter(include_in_schema=False)
_RECENT_ROWS = 15  # in a list of the latest revisions, rejected messages or pending periods
_HEADLINE_ROWS = 8  # in each of the front page's lists of what is hot and what changed
_PAST_NEWS_DAYS = 92  # of changes before a past date, so that quarterly series have some
_MAX_CHANGES = 500  # in the digest
_MAX_MARKS = 500  # of revisions, on a chart
_MAX_GROUPS = 1000  # in the front page's filter
_VIEW_PARAMETERS = ("q", "group", "state", "since", "on", "years", "sort", "page")  # which the front page's links keep


@router.get("/")
def front_page(request: Request, backend: BackendDep, query: Annotated[FrontPageQuery, Query()]) -> Response:
    """The desk: what is hot, what changed and what is close; the heat map; and all series."""
    from bubblewatch.service.web.heat_map import heat_map_of

    series_filter = query.series_filter()
    view = {name: request.query_params[name] for name in _VIEW_PARAMETERS if name in request.query_params}
    mistakes = []
    try:
        since = query.start()
    except InputError as error:  # the time is typed by hand, so the page is still shown, with the mistake on it
        since = None
        mistakes.append(str(error))
    if since is None and (past_day := query.on or backend.today):
        since = Since.of(iso(max(1, past_day.toordinal() - _PAST_NEWS_DAYS)))
    now = backend.now(query.on)
    with backend.reading(query.on) as connection:
        digest = Digest.of(connection, series_filter, since, _HEADLINE_ROWS, _HEADLINE_ROWS, now)
        last_page = max(1, math.ceil(digest.total("series") / PAGE_SIZE))
        page = min(query.page, last_page)
        states = desk.page(connection, series_filter, query.sort, MAX_STRIPS, (page - 1) * PAGE_SIZE)
        heat_map = heat_map_of(connection, states, digest.whole_groups, query.years)
        if query.on:
            extras: dict[str, Any] = {"revised": past.revised_names(connection, query.on), "attention": {}}
        else:
            extras = _present_extras(connection, [*states, *digest.in_episode])
    groups = sorted(counts.group for counts in digest.whole_groups if counts.group)
    return page_of(
        request,
        backend,
        "desk",
        400 if mistakes else 200,
        now=now,
        on=query.on,
        digest=digest,
        summaries=states[:PAGE_SIZE],
        strips=len(states),
        view=view,
        here=partial(_link_to_view, view),
        states=list(desk.STATES),
        page=page,
        pages=last_page,
        problems=mistakes + backend.health.problems(),
        groups=groups[:_MAX_GROUPS],
        heat=heat_map.groups,
        axis=heat_map.axis,
        **extras,
    )


def _present_extras(connection: Connection, states: list[SeriesState]) -> dict[str, Any]:
    """Return what the front page shows of today alone: people's acts, and the state of the feeds."""
    return {
        "attention": acts.attention(connection, states),
        "mutes": acts.active_mutes(connection, PAGE_SIZE),
        "stages": buffers.waiting(connection, _RECENT_ROWS),
        "rejected": queries.latest_rejected(connection, _RECENT_ROWS),
        "sources": queries.sources(connection, PAGE_SIZE),
        "backlog": queries.backlog(connection),
    }


@router.get("/series")
def series_page(request: Request, backend: BackendDep, name: str = "") -> Response:
    """One series: its state, the facts to judge by, its chart and its timeline."""
    from bubblewatch.sinks.report.series_view import act_entries

    with backend.database.reading() as connection:
        result = stored_result(connection, name)
        revisions = queries.latest_revisions(connection, name, _MAX_MARKS)
        buffer_states = buffers.buffer_states(connection, [name])
        remarks = acts.remarks(connection, ["ack", "note"], name)
        mutes = acts.mutes(connection, name)
    return page_of(
        request,
        backend,
        "series",
        charts="served",
        result=result,
        revisions=revisions[:_RECENT_ROWS],
        marks=_revision_marks(revisions),
        stages=buffer_states,
        entries=act_entries(remarks, mutes),
        acks=[remark for remark in remarks if remark.active],
        mutes=[mute for mute in mutes if mute.active],
    )


@router.get("/group")
def group_page(request: Request, backend: BackendDep, name: str = "") -> Response:
    """One group, with the share of its series in an episode over time."""
    with backend.database.reading() as connection:
        digest = Digest.of(connection, desk.SeriesFilter(group=name), None, 1, PAGE_SIZE)
        if not name or not digest.tallies:
            raise NotFound("no such group")
        attention = acts.attention(connection, digest.in_episode)
        mutes = [mute for mute in acts.active_mutes(connection) if mute.group == name]
    return page_of(request, backend, "group", name=name, digest=digest, attention=attention, mutes=mutes)


@router.get("/compare")
def compare_page(request: Request, backend: BackendDep, query: Annotated[CompareQuery, Query()]) -> Response:
    """Several series on one chart. Repeat `name` for each."""
    with backend.database.reading() as connection:
        comparison = comparison_of(connection, query)
    names = [line.result.name for line in comparison.lines]

    def link(names: list[str]) -> str:
        return urlencode([*(("name", name) for name in names), *([("base", query.base)] if query.base else [])])

    if query.q and not comparison.left_out:  # so that the address holds the names, and can be kept as a watchlist
        return RedirectResponse(f"compare?{link(names)}", 303)
    return page_of(request, backend, "compare", comparison=comparison, names=names, link=link, base=query.base)


@router.get("/digest")
def digest_page(request: Request, backend: BackendDep, query: Annotated[DigestQuery, Query()]) -> Response:
    """What changed, in sentences."""
    with backend.reading(query.on) as connection:
        now = backend.now(query.on)
        digest = Digest.of(connection, query.series_filter(), query.start(), _MAX_CHANGES, PAGE_SIZE, now)
    download = "changes.csv?" + urlencode(dict(request.query_params))
    return page_of(request, backend, "digest", digest=digest, download=download)


def page_of(request: Request, backend: Backend, template: str, status: int = 200, **values: Any) -> Response:
    """Return a page, with what every page shows: who is logged in, and the way back to it after a form."""
    from bubblewatch.sinks.report.pages import render

    own_link = request.scope["path"].removeprefix("/") or "./"
    if request.query_params:
        own_link += f"?{urlencode(request.query_params.multi_items())}"
    site = {
        "login": request.state.login,
        "takes_writes": backend.http.write_token is not None,
        "link": own_link,
        "note": backend.note,
    }
    values.setdefault("now", backend.now())
    html = render(template, site=site, **values)
    # Another site must not frame the forms, and lead a user to click on them.
    return HTMLResponse(html, status, {"X-Frame-Options": "DENY"} if request.state.login else None)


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
