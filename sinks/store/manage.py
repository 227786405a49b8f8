"""Drops and renames stored series, each in the caller's transaction.

Both first lock a series' rows, in the order in which a commit does. A member that still has the series in memory then
finds its version gone, and loads it again.
"""

import json
import re
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Alert, check_name, is_fit_name, stable_id
from bubblewatch.core.records.write_batch import IDENTITY, SeriesState, new_version
from bubblewatch.sinks.store import buffers, events, identities, outbox, routing
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import run, run_many

# The tables whose column `name` is a series, in the order of locking, and those whose column `series` is one.
_STATE_TABLES = ("stages", "series")
_ROW_TABLES = (
    *("history", "first_readings", "pending", "revisions", "past_episodes"),
    *("alerts", "notices", "held", "withheld", "queued", "remarks", "mutes"),
)
_COUNTED = {
    "observations": "history",
    "alerts": "alerts",
    "notices": "notices",
    "revisions": "revisions",
    "pending": "pending",
}


class Holdings(NamedTuple):
    """What is stored about a series."""

    name: str
    source: str  # that last fed it
    counts: dict[str, int]
    in_episode: bool


def holdings(connection: Connection, name: str) -> Holdings:
    """Raises `InputError` if there is no such series."""
    names = [name] if is_fit_name(name) else []
    states = queries.series_states(connection, names)
    sources = [state.source for state in states] + [state.source for state in buffers.buffer_states(connection, names)]
    if not sources:
        raise InputError(f"the database holds no series {name!r}: `bubblewatch status` lists them")
    counts = {
        what: run(connection, f"SELECT count(*) FROM {table} WHERE series = :name", name=name).scalar_one()
        for what, table in _COUNTED.items()
    }
    return Holdings(name, sources[0], counts, in_episode=any(state.direction for state in states))


def series_that_join(connection: Connection, name: str) -> list[str]:
    """Return the series that take an input from this one."""
    return [state.name for state in queries.series_states(connection) if name in dict(state.settings.join).values()]


def drop(connection: Connection, names: list[str]) -> None:
    """Delete the series. Receivers still get what waits for them, and then the end of any episode that is open."""
    _lock(connection, names)
    for name in names:
        holdings(connection, name)
        was_held = run(connection, "DELETE FROM held WHERE series = :name", name=name).rowcount
        for state in queries.series_states(connection, [name]):
            if state.direction and not was_held:
                raised = events.write_events(connection, [_last_alert(state)], [])
                outbox.enqueue(connection, raised, backfilled=(), receivers=routing.registered(connection))
        outbox.detach(connection, name)
        for table in _ROW_TABLES:
            run(connection, f"DELETE FROM {table} WHERE series = :name", name=name)
        for table in _STATE_TABLES:
            run(connection, f"DELETE FROM {table} WHERE name = :name", name=name)
        identities.retire(connection, name)


def rename(connection: Connection, old: str, new: str) -> None:
    """Give a series another name. Its events keep their ids, so receivers can still match them."""
    check_name(new)
    _lock(connection, [old])
    holdings(connection, old)
    if queries.series_states(connection, [new]) or buffers.buffer_states(connection, [new]):
        raise InputError(f"the database already holds a series {new!r}: drop or rename that one first")
    for state in queries.series_states(connection, [old]):
        stored = json.dumps(state.state | {IDENTITY: state.identity})
        run(connection, "UPDATE series SET state = :state WHERE name = :old", state=stored, old=old)
    for table in _STATE_TABLES:
        sql = f"UPDATE {table} SET name = :new, version = :version WHERE name = :old"
        run(connection, sql, new=new, old=old, version=new_version())
    for table in _ROW_TABLES:
        run(connection, f"DELETE FROM {table} WHERE series = :new", new=new)  # left by a namesake deleted by hand
    for table in (*_ROW_TABLES, "outbox"):
        run(connection, f"UPDATE {table} SET series = :new WHERE series = :old", new=new, old=old)
    _rename_in_messages(connection, old, new)
    identities.retire(connection, old)


def _lock(connection: Connection, names: list[str]) -> None:
    for table in _STATE_TABLES:
        for name in sorted(names):
            run(connection, f"UPDATE {table} SET version = version WHERE name = :name", name=name)


def _last_alert(state: SeriesState) -> Alert:
    """Return the `end` of the series' open episode."""
    settings = state.settings
    episode = EpisodeTracker(settings.confirm, settings.release).load(state.state["tracker"]).open
    assert episode is not None
    day = date.fromisoformat(state.time).toordinal()
    return Alert(
        id=stable_id(state.identity, state.alerts + 1, "dropped"),
        series=state.name,
        seq=state.alerts + 1,
        kind="end",
        direction=episode.direction,
        time=day,
        started=episode.start,
        peak=episode.peak,
        ended=day,
        cause="dropped",
        statistic=settings.statistic,
        value=state.value,
        bsadf=state.bsadf,
        threshold=state.threshold,
        p_value=state.p_value,
        severity=episode.severity,
        escalated=episode.escalated,
    )


def _rename_in_messages(connection: Connection, old: str, new: str) -> None:
    """A message names its series once, as a word of its own."""
    old_word = re.compile(rf"(?<!\S){re.escape(old)}(?=\s)")
    for table in ("alerts", "notices"):
        rows = run(connection, f"SELECT message, number FROM {table} WHERE series = :new", new=new).all()
        renamed = [(old_word.sub(lambda _: new, message, count=1), number) for message, number in rows]
        run_many(connection, f"UPDATE {table} SET message = ? WHERE number = ?", renamed)
