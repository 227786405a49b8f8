"""The pages, and their downloads."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode

from sqlalchemy import Connection

from bubblewatch.core.errors import InputError
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.service.health import Health
from bubblewatch.service.web.responses import NotFound, Query, Reply
from bubblewatch.sinks.export import files
from bubblewatch.sinks.report import heatmap, pages, plotly
from bubblewatch.sinks.report.panels import Span, graded
from bubblewatch.sinks.report.svg import Axis
from bubblewatch.sinks.store import buffers, desk, queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.results import series_result
from bubblewatch.sinks.text import status
from bubblewatch.sinks.text.digest import Digest, Since

_PAGE = 100
_RECENT = 15
_FIRST = 8
_MARKED = 500
_MOST = 100_000
_STRIPS = 300  # in the heat map, from the page's first series on
_VIEW = ("q", "group", "state", "since", "years", "sort", "page")


class Views:
    def __init__(self, database: Database, health: Health, note: str) -> None:
        self._database = database
        self._health = health
        self._note = note

    def desk(self, query: Query) -> Reply:
        chosen = query.filter()
        order = query.choice("sort", desk.ORDERS, "heat")
        asked = query.get("page", "")
        page = max(1, int(asked)) if asked.isdecimal() and len(asked) < 9 else 1
        years = query.whole("years", 9999, 1, 9999)
        view = {name: query[name] for name in _VIEW if name in query}
        try:
            since = _since(query)
            mistakes = []
        except InputError as error:  # it is typed by hand, so the page stays
            since = None
            mistakes = [str(error)]
        with self._database.reading() as connection:
            digest = Digest.of(connection, chosen, since, _FIRST, _FIRST)
            last_page = max(1, math.ceil(digest.total("series") / _PAGE))
            page = min(page, last_page)
            summaries = desk.page(connection, chosen, order, _STRIPS, (page - 1) * _PAGE)
            values = {
                "groups": sorted(tally.group for tally in digest.whole_groups if tally.group)[:1000],
                "stages": buffers.waiting(connection, _RECENT),
                "rejected": queries.latest_rejected(connection, _RECENT),
                "sources": queries.sources(connection, _PAGE),
                "backlog": queries.backlog(connection),
                **_heat_map(connection, summaries, digest.whole_groups, years),
            }
        return _page(
            "desk",
            digest=digest,
            summaries=summaries[:_PAGE],
            strips=len(summaries),
            view=view,
            here=partial(_here, view),
            states=list(desk.STATES),
            page=page,
            pages=last_page,
            problems=mistakes + self._health.problems(),
            note=self._note,
            **values,
        )._replace(status=400 if mistakes else 200)

    def series(self, query: Query) -> Reply:
        name = query.get("name", "")
        with self._database.reading() as connection:
            if not (result := series_result(connection, name)):
                raise NotFound("no such series")
            revisions = queries.latest_revisions(connection, name, _MARKED)
            staged = buffers.buffer_states(connection, [name])
        late = sum(row["old_value"] is None for row in revisions)  # a backfill's marks would hide the price
        marks = [(_day(r["time"]), _revised(r)) for r in revisions if r["old_value"] is not None or late <= _RECENT]
        return _page("series", "served", result=result, revisions=revisions[:_RECENT], marks=marks, stages=staged)

    def digest(self, query: Query) -> Reply:
        with self._database.reading() as connection:
            digest = Digest.of(connection, query.filter(), _since(query), _MARKED, _PAGE)
        return _page("digest", digest=digest, download="changes.csv?" + urlencode(query))

    def changes_csv(self, query: Query) -> Reply:
        with self._database.reading() as connection:
            changes = Digest.of(connection, query.filter(), _since(query), _MOST, 1).changes
        return _download("changes", ("series", "time", "kind", "value", "message"), (e.as_json() for e in changes))

    def series_csv(self, query: Query) -> Reply:
        with self._database.reading() as connection:
            found = desk.page(connection, query.filter(), query.choice("sort", desk.ORDERS, "heat"), _MOST)
        return _download("series", status.CSV_COLUMNS, map(status.series_row, found))

    def readings_csv(self, query: Query) -> Reply:
        name = query.get("name", "")
        with self._database.reading() as connection:
            rows = [{"series": name} | row for row in desk.readings_after(connection, name, None, 10 * _MOST)]
        if not rows:
            raise NotFound("no such series")
        return _download(files.file_name(name), list(rows[0]), rows)

    def script(self, query: Query) -> Reply:
        if (text := plotly.scripts().get(query.get("name", ""))) is None:
            raise NotFound("no such script")
        return Reply(200, text, "text/javascript", {"Cache-Control": "private, max-age=31536000, immutable"})


def _page(template: str, charts: str = "", **values: Any) -> Reply:
    return Reply(200, pages.render(template, charts, **values), "text/html")


def _download(name: str, columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> Reply:
    text = files.csv_text(columns, rows)
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.csv"
    return Reply(200, text if text.isascii() else "\ufeff" + text, "text/csv", {"Content-Disposition": disposition})


def _since(query: Query) -> Since | None:
    return Since.of(query["since"]) if "since" in query else None


def _here(view: dict[str, str], **changes: object) -> str:
    """This view with some changes, from its first page."""
    kept = {name: value for name, value in (view | {"page": ""} | changes).items() if value}
    return "./" + "?" * bool(kept) + urlencode(kept)


def _day(time: object) -> int:
    return date.fromisoformat(str(time)).toordinal() if time else 0


def _revised(row: dict[str, Any]) -> str:
    was = "missing" if row["old_value"] is None else row["old_value"]
    return f"revised: it was {was}, and became {row['new_value']}"


def _heat_map(
    connection: Connection, summaries: list[SeriesState], tallies: list[desk.GroupCounts], years: int
) -> dict[str, Any]:
    if not summaries:
        return {"heat": [], "axis": None}
    names = [summary.name for summary in summaries]
    firsts = desk.first_days(connection, names)
    spans = defaultdict[str, list[Span]](list)
    for past in queries.past_episodes(connection, names):
        spans[past.series] += graded(past.direction, past.started, past.escalated, past.ended)
    strips = []
    places = {tally.group: place for place, tally in enumerate(tallies)}
    for s in sorted(summaries, key=lambda summary: places[summary.group_name]):
        spans[s.name] += (
            graded(s.direction, _day(s.started), _day(s.escalated) or None, _day(s.time)) if s.direction else []
        )
        link = "series?" + urlencode({"name": s.name})
        state = s.severity or ("fall" if s.direction else "")
        strips.append(
            heatmap.Strip(
                s.name, link, s.group_name, firsts[s.name] or _day(s.time), _day(s.time), spans[s.name], state
            )
        )
    last = max(strip.last for strip in strips)
    axis = Axis(max(min(strip.first for strip in strips), last - round(365.25 * years)), last)
    shares = {tally.group: (tally.rises + tally.falls, tally.series) for tally in tallies}
    return {"heat": heatmap.heat_map(strips, axis, shares), "axis": axis}
