"""Decides which receivers get an event, by their subscriptions and by the mutes, and puts it into the outbox.

A mute *withholds* an episode's onset and escalation, in the table `withheld`, and drops the other notices. The table
`queued` remembers who was given what, so that an end or a correction can follow it.
"""

import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from fnmatch import fnmatchcase
from typing import NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import Alert, Episode
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.sinks.store import acts, encoding
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import chunked, insert, insert_sql, run, run_many

_NAMES_AT_ONCE = 1000
_EPISODE_FIELDS = {field.name for field in fields(Episode)}


class Subscription(NamedTuple):
    """What one receiver takes. Without `groups` and `series`, it takes every series."""

    kinds: Sequence[str]
    groups: Sequence[str] | None = None
    series: Sequence[str] | None = None

    def covers(self, name: str, group: str | None) -> bool:
        if self.groups is None and self.series is None:
            return True
        return _matches(name, self.series) or _matches(group, self.groups)


Subscriptions = Mapping[str, Subscription]  # by the receiver's name


class DueEvent(NamedTuple):
    number: int
    series: str
    kind: str


class _Standing(NamedTuple):
    group: str | None
    is_muted: bool


def register(database: Database, receivers: Subscriptions) -> None:
    """Record the service's receivers, so that a replay into its database can end an episode that they have heard of."""
    rows = [
        (name, ",".join(taken.kinds), json.dumps({"groups": taken.groups, "series": taken.series}))
        for name, taken in receivers.items()
    ]
    with database.writing() as connection:
        run(connection, "DELETE FROM receivers")
        run_many(connection, f"{insert_sql('receivers', ('name', 'events', 'routes'))} ON CONFLICT DO NOTHING", rows)


def registered(connection: Connection) -> Subscriptions:
    """Return the receivers that the service last registered."""
    rows = run(connection, "SELECT name, events, routes FROM receivers")
    return {row.name: Subscription(row.events.split(","), **json.loads(row.routes)) for row in rows}


def queue(connection: Connection, due: list[DueEvent], receivers: Subscriptions) -> None:
    """Queue each event for the receivers that take it, unless a mute stops it."""
    if not due:
        return
    standings = _standings(connection, sorted({event.series for event in due}))
    pairs = []
    for event in _unmuted(connection, due, standings):
        takers = [name for name, taken in receivers.items() if event.kind in taken.kinds]
        routed = [name for name in takers if receivers[name].covers(event.series, standings[event.series].group)]
        if event.kind == "end" and len(routed) < len(takers):  # a route, a name or a group may have changed
            told = _told_of_onset(connection, event)
            routed = [name for name in takers if name in routed or name in told]
        pairs += [(name, event) for name in routed]
    add_to_outbox(connection, pairs)


def add_to_outbox(connection: Connection, pairs: list[tuple[str, DueEvent]]) -> None:
    """Add a row for each pair of a receiver's name and an event."""
    now = time.time()
    rows = [(receiver, event.number, event.series, now, now, 0) for receiver, event in pairs]
    insert(connection, "outbox", ("receiver", "number", "series", "queued_at", "due_at", "attempts"), rows)
    sql = f"{insert_sql('queued', ('receiver', 'number', 'series'))} ON CONFLICT DO NOTHING"
    run_many(connection, sql, [(receiver, event.number, event.series) for receiver, event in pairs])


def release_unmuted(database: Database, receivers: Subscriptions) -> int:
    """Tell each receiver, once, where the episodes stand whose mutes have ended. Return how many they are."""
    sql = f"SELECT name FROM series WHERE name IN (SELECT series FROM withheld) AND {acts.mute_end_sql()} IS NULL"
    with database.reading() as connection:
        names = sorted(run(connection, sql).scalars())
    for name in names:
        with database.writing() as connection:
            # Whoever commits an event of this series holds this lock, so the episode cannot end meanwhile.
            run(connection, "UPDATE series SET version = version WHERE name = :name", name=name)
            withheld = _take_withheld(connection, [name])[name]
            if withheld:  # or else another member was quicker
                _send_present_state(connection, withheld, receivers)
    return len(names)


def _send_present_state(connection: Connection, withheld: list[DueEvent], receivers: Subscriptions) -> None:
    """A receiver gets the onset with today's grade and reading. One that had no need of it gets the escalation."""
    (state,) = queries.series_states(connection, [withheld[0].series])
    if state.direction is None:
        return
    pairs = []
    for name, taken in receivers.items():
        wanted = [event for event in withheld if event.kind in taken.kinds]
        if wanted and taken.covers(state.name, state.group_name):
            pairs.append((name, min(wanted, key=lambda event: (event.kind != "onset", -event.number))))
    add_to_outbox(connection, pairs)
    for event in withheld:
        if event.kind == "onset":
            (onset,) = queries.alerts(connection, number=event.number)
            sql = """UPDATE outbox SET event = :event, incident = (SELECT coalesce(incident, id) FROM alerts
                     WHERE number = :number) WHERE number = :number"""
            present = _brought_up_to_date(onset, state)
            run(connection, sql, event=encoding.event_as_text(present), number=event.number)


def _brought_up_to_date(onset: Alert, state: SeriesState) -> Alert:
    """Return an onset with its episode's present grade and the latest reading. Its id stays."""
    episode = Episode(**state.state["tracker"]["open"])
    counts = state.settings.panel_counts
    of_episode = {name: getattr(episode, name) for name in Alert._fields if name in _EPISODE_FIELDS}
    return onset._replace(
        time=date.fromisoformat(state.time).toordinal(),
        value=state.value,
        bsadf=state.bsadf,
        threshold=state.threshold,
        p_value=state.p_value,
        estimate=state.estimate,
        severity=episode.severity,
        track_record=counts.record_for(episode.record_rise) if counts else None,
        message=None,
        **of_episode,
    )


def _unmuted(connection: Connection, due: list[DueEvent], standings: dict[str, _Standing]) -> list[DueEvent]:
    """Return the events that may go now, and withhold the onsets and escalations that must wait."""
    withheld = _take_withheld(connection, list(standings))
    passed = []
    for event in due:
        waiting = withheld[event.series]
        is_onset_unsent = any(earlier.kind == "onset" for earlier in waiting)
        is_muted = standings[event.series].is_muted
        if event.kind == "end":
            waiting.clear()
            if not is_onset_unsent:
                passed.append(event)
        elif event.kind in ("onset", "escalation") and (is_muted or is_onset_unsent):
            waiting.append(event)
        elif event.kind == "correction" or not (is_muted or (is_onset_unsent and event.kind == "collapse")):
            passed.append(event)
    insert(connection, "withheld", DueEvent._fields, [event for events in withheld.values() for event in events])
    return passed


def _take_withheld(connection: Connection, names: list[str]) -> defaultdict[str, list[DueEvent]]:
    """Delete the withheld events of the named series, and return them by series."""
    withheld = defaultdict(list)
    for some_names in chunked(names, _NAMES_AT_ONCE):
        sql = "DELETE FROM withheld WHERE series IN :names RETURNING number, series, kind"
        for row in run(connection, sql, names=some_names):
            withheld[row.series].append(DueEvent._make(row))
    return withheld


def _standings(connection: Connection, names: list[str]) -> dict[str, _Standing]:
    sql = f"SELECT name, group_name, {acts.mute_end_sql()} FROM series WHERE name IN :names"
    standings = dict.fromkeys(names, _Standing(group=None, is_muted=False))
    for some_names in chunked(names, _NAMES_AT_ONCE):
        for name, group, mute_end in run(connection, sql, names=some_names):
            standings[name] = _Standing(group, is_muted=mute_end is not None)
    return standings


def _told_of_onset(connection: Connection, end: DueEvent) -> set[str]:
    """Return the receivers that were given the onset or a notice of the episode that this event ends."""
    sql = """SELECT receiver FROM queued WHERE series = :series AND number >= (
                 SELECT max(number) FROM alerts WHERE series = :series AND kind = 'onset' AND number < :number)"""
    return set(run(connection, sql, series=end.series, number=end.number).scalars())


def _matches(name: str | None, patterns: Sequence[str] | None) -> bool:
    return name is not None and any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns or ())
