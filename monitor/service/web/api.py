"""The JSON API. Pages go by key rather than by count, so that arriving data shifts nothing."""

import json
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any
from urllib.parse import urlencode

from sqlalchemy import Connection

from bubblewatch.core.errors import InputError
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.service.web import schemas as openapi
from bubblewatch.service.web.responses import NotFound, Query, Reply
from bubblewatch.sinks.store import buffers, desk, queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.text.status import series_row

Rows = list[dict[str, Any]]


def as_json(content: Any, status: int = 200) -> Reply:
    # Without a bare <, nothing can take the answer for a page.
    return Reply(status, json.dumps(content, allow_nan=False).replace("<", "\\u003c"), "application/json")


def routes(database: Database) -> dict[str, Callable[[Query], Reply]]:
    def answer(name: str, key: str, rows_of: Callable[[Connection, Query, int], Rows], query: Query) -> Reply:
        route = openapi.ROUTES[name]
        query.only([*route.parameters, "limit"])
        limit = query.whole("limit", route.limit, 1, route.most)
        with database.reading() as connection:
            rows = rows_of(connection, query, limit + 1)
        following = f"/api/{name}?{urlencode(query | {'after': rows[limit - 1][key]})}" if rows[limit:] else None
        return as_json({name: rows[:limit], "next": following})

    return {
        "/api/series": partial(answer, "series", "name", _series),
        "/api/readings": partial(answer, "readings", "time", _readings),
        **{f"/api/{table}": partial(answer, table, "number", partial(_events, table)) for table in desk.EVENTS},
        "/api/openapi.json": lambda _: as_json(openapi.document()),
    }


def stored(connection: Connection, name: str) -> SeriesState:
    if not (found := queries.series_states(connection, [name])):
        raise NotFound(f"there is no series {name!r}")
    return found[0]


def _series(connection: Connection, query: Query, limit: int) -> Rows:
    found = desk.series_after(connection, query.filter(), query.get("after", ""), limit)
    staged = {stage.name: stage for stage in buffers.buffer_states(connection, [summary.name for summary in found])}
    return [series_row(summary, staged.get(summary.name)) for summary in found]


def _readings(connection: Connection, query: Query, limit: int) -> Rows:
    if not query.get("series"):
        raise InputError("series is missing: ask for /api/readings?series=NAME")
    try:
        after = date.fromisoformat(query["after"]).isoformat() if "after" in query else None
    except ValueError:
        raise InputError(f"after must be a date such as 2024-06-30, not {query['after'][:40]!r}") from None
    return desk.readings_after(connection, stored(connection, query["series"]).name, after, limit)


def _events(table: str, connection: Connection, query: Query, limit: int) -> Rows:
    name = stored(connection, query["series"]).name if "series" in query else None
    by_id = desk.number_of(connection, table, query["after"]) if len(query.get("after", "")) == 32 else None
    return desk.events_after(connection, table, name, by_id or query.whole("after", 0, 0, 10**18 - 1), limit)
