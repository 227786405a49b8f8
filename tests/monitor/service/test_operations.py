"""Dropping and renaming series, and reloading the configuration."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy

from bubblewatch.core.records import stable_id
from bubblewatch.sinks.store.routing import Subscription
from support.data import ROOT, bubbly, message, messages, monthly
from support.feed import Feed, fed
from support.servers.receiver import Receiver
from support.service import as_json, command, handled, kafka, query, refusal

RISING = bubbly(0, 100, [(70, 100)])
EVENTS = ["onset", "escalation", "end"]


def tables_that_name(db, name):
    """Look in every table, so that one which is added later cannot be forgotten."""
    inspector = sqlalchemy.inspect(sqlalchemy.create_engine(db, poolclass=sqlalchemy.NullPool))
    found = {}
    for table in inspector.get_table_names():
        for column in {"series", "name"} & {column["name"] for column in inspector.get_columns(table)}:
            [(count,)] = query(db, f"SELECT count(*) FROM {table} WHERE {column} = '{name}'")
            found |= {table: count} if count else {}
    return found


def pagerduty(receiver):
    return [{"url": receiver.url, "format": "pagerduty", "routing_key": "key", "events": EVENTS}]


@pytest.fixture
def filled(db):
    """`a` has a row in every table but `held`."""
    sections = {"a": {"ticks": True, "frequency": "monthly"}}
    with closing(Feed(db, sections=sections, receivers={"hook": EVENTS})) as feed:
        feed.store.subscribe({"hook": Subscription(EVENTS)}, page_history=True)
        feed.send(messages("a", bubbly()) + messages("b", bubbly(1)))
        feed.send([message("a", "1980-04-30", 55.0)])
    return db


def test_a_rename_moves_every_row_and_keeps_the_ids(filled):
    before = tables_that_name(filled, "a")
    assert before.keys() >= {"series", "history", "alerts", "notices", "past_episodes", "revisions", "stages", "outbox"}
    ids = query(filled, "SELECT id FROM alerts UNION SELECT id FROM notices ORDER BY 1")
    assert "still feeds 'a'" in command("series", "rename", "a", "x/y", "--db", filled).out
    assert tables_that_name(filled, "a") == {}
    assert tables_that_name(filled, "x/y") == before
    assert all("x/y " in text for (text,) in query(filled, "SELECT message FROM notices WHERE series = 'x/y'"))

    # Recomputing the past finds the same notices again, and so sends none twice.
    fed(filled, [message("x/y", "1980-04-30", 55.5)], sections={"x/y": {"ticks": True, "frequency": "monthly"}})
    assert query(filled, "SELECT id FROM alerts UNION SELECT id FROM notices ORDER BY 1") == ids
    fed(filled, messages("a", bubbly()))
    assert tables_that_name(filled, "a")["alerts"] == before["alerts"]


def test_a_drop_shows_what_it_would_delete_and_needs_yes(filled):
    before = {name: tables_that_name(filled, name) for name in "ab"}
    asked = command("series", "drop", "a", "--db", filled)
    assert asked.status == 2
    assert "--yes" in asked.err
    assert asked.out.splitlines()[1].split()[:3] == ["a", "159", str(before["a"]["alerts"])]
    assert "no series 'c'" in refusal("series", "drop", "a", "c", "--yes", "--db", filled)
    assert "already holds" in refusal("series", "rename", "a", "b", "--db", filled)
    assert "blank" in refusal("series", "rename", "a", " ", "--db", filled)
    assert tables_that_name(filled, "a") == before["a"]

    assert command("series", "drop", "a", "--yes", "--db", filled).status == 0
    assert tables_that_name(filled, "a") == {"outbox": before["a"]["outbox"]}
    assert tables_that_name(filled, "b") == before["b"]


def test_a_drop_resolves_the_incident_and_a_file_brings_the_series_back_whole(services, db, receiver, tmp_path):
    monthly(RISING[:99]).to_csv(tmp_path / "a.csv")
    sections = {"files": {"paths": ["a.csv"]}, "webhooks": pagerduty(receiver)}
    services.once(db, **sections)
    assert command("series", "rename", "a", "b", "--db", db).status == 0
    assert command("series", "drop", "b", "--yes", "--db", db).status == 0
    services.once(db, **sections)
    assert [event["event_action"] for event in receiver.taken] == ["trigger", "trigger", "resolve"]
    (old_key,) = {event["dedup_key"] for event in receiver.taken}
    assert as_json("status", "--db", db)["series"] == []

    monthly(RISING).to_csv(tmp_path / "a.csv")
    services.once(db, **sections)
    assert query(db, "SELECT name, observations FROM series") == [("a", 100)]
    assert [event["dedup_key"] != old_key for event in receiver.taken[3:]] == [True, True]
    assert len({request.headers["Idempotency-Key"] for request in receiver.requests}) == 5


def test_an_incident_that_an_earlier_release_opened_is_resolved_under_its_old_key(services, receiver, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        connection.executescript(Path(ROOT, "tests/interface/stored/sqlite-2.sql").read_text())
    db = f"sqlite:///{tmp_path}/a.db"
    (tmp_path / "new.csv").write_text("date,price\n2020-01-01,1\n")
    sections = {"files": {"paths": ["new.csv"]}, "webhooks": pagerduty(receiver), "series": {"trades": {"ticks": True}}}
    services.once(db, **sections)
    assert command("series", "drop", "Zürich", "--yes", "--db", db).status == 0
    services.once(db, **sections)
    assert receiver.taken[-1] == {
        "routing_key": "key",
        "dedup_key": stable_id("episode", "Zürich"),
        "event_action": "resolve",
    }


@pytest.mark.database("sqlite")
def test_a_reload_changes_settings_sources_and_receivers_and_a_bad_file_changes_nothing(services, db, web, tmp_path):
    monthly(bubbly(1, bubbles=())).to_csv(tmp_path / "a.csv")
    monthly(bubbly(1) - 60).to_csv(tmp_path / "spread.csv")
    web.files["/b.csv"] = monthly(RISING).to_csv().encode()
    files = [{"paths": ["a.csv"], "poll_seconds": 0.1}, {"paths": ["spread.csv"], "settings": {"transform": "level"}}]
    service = services.start(db, files=files).ready()

    for bad in ({"defaults": {"lag": 0}}, {"files": [files[0], {"paths": ["spread.csv"]}], "defaults": {"lags": 0}}):
        assert "old one goes on" in service.reload(**{"files": files} | bad)
    assert service.metrics()[("last_reload_successful",)] == 0
    assert {row["settings"]["lags"] for row in as_json("status", "--db", db)["series"]} == {1}

    with Receiver() as receiver:
        log = service.reload(
            files=files,
            urls=[{"url": web.url + "/b.csv?key=s3cr3t", "settings": {"group": "web"}}],
            series={"a": {"lags": 0}},
            webhooks=[{"url": receiver.url}],
            limits={"series": 1},
        )
        assert "the changes under [limits] need a restart" in log
        service.until(lambda: receiver.taken, "the onset")
    rows = as_json("status", "--db", db)["series"]
    assert [(row["name"], row["settings"]["lags"], row["group"]) for row in rows[:2]] == [
        ("a", 0, None),
        ("b", 1, "web"),
    ]

    service.reload(urls=[{"url": web.url + "/b.csv?key=s3cr3t"}], defaults={"transform": "level"})
    monthly(bubbly(1, 161, bubbles=())).to_csv(tmp_path / "a.csv")
    assert service.ready().metrics()[("last_reload_successful",)] == 1
    assert service.stop() == 0
    assert query(db, "SELECT observations FROM series WHERE name = 'a'") == [(160,)]


@pytest.mark.database("postgresql")
def test_drops_renames_and_reloads_under_load_lose_and_double_nothing(services, db, broker, topic, receiver, tmp_path):
    prices = {f"s{number}": bubbly(number, 240, [(70, 100), (160, 190)]) for number in range(24)}
    broker.create(topic, 4)
    sections = {
        "kafka": kafka(broker, topic),
        "webhooks": [{"url": receiver.url, "events": EVENTS}],
        "delivery": {"backfill": True},
    }
    members = [services.start(db, **sections) for _ in range(2)]
    for member in members:
        member.ready()
    step_done = threading.Semaphore(0)

    def publish():
        for first in range(0, 240, 4):
            if first % 40 == 0 and first:  # so that each operation falls within the load
                assert step_done.acquire(timeout=90)
            for partition in range(4):
                names = list(prices)[partition::4]
                payloads = [
                    message(name, month, prices[name][month]) for month in range(first, first + 4) for name in names
                ]
                broker.send(topic, payloads, partition)

    publisher = threading.Thread(target=publish)
    publisher.start()
    for step in range(6):
        members[0].until(lambda step=step: handled(db) >= 24 * (40 * step + 8), "the load")
        assert command("series", "rename", f"s{step}", f"old{step}", "--db", db).status == 0
        assert command("series", "drop", f"s{step + 6}", "--yes", "--db", db).status == 0
        assert "reloaded" in members[step % 2].reload(**sections, series={"s12": {"group": f"g{step // 2}"}})
        step_done.release()
    publisher.join()
    members[0].until(lambda: handled(db) == 24 * 240 and not query(db, "SELECT * FROM outbox"), "the rest")

    def values(name):
        return [
            value for (value,) in query(db, f"SELECT value FROM observations WHERE series = '{name}' ORDER BY time")
        ]

    for step in range(6):
        assert values(f"old{step}") + values(f"s{step}") == prices[f"s{step}"].tolist()
        rest = values(f"s{step + 6}")
        assert rest == prices[f"s{step + 6}"][240 - len(rest) :].tolist()
        assert len(rest) <= 240 - 40 * step - 8
    untouched = list(prices)[12:]
    expected = fed(
        f"sqlite:///{tmp_path}/plain.db", [row for name in untouched for row in messages(name, prices[name])]
    )
    for sql in ("id FROM alerts", "series, CAST(time AS TEXT), value, direction FROM readings"):
        sql = f"SELECT {sql} WHERE series IN {tuple(untouched)}"
        assert sorted(query(db, sql)) == sorted(query(expected, sql))
    taken_ids = [event["id"] for event in receiver.taken]
    assert len(set(taken_ids)) == len(taken_ids)
    assert {alert_id for (alert_id,) in query(db, "SELECT id FROM alerts")} <= set(taken_ids)
    assert query(db, "SELECT group_name FROM series WHERE name = 's12'") == [("g2",)]
    assert query(db, "SELECT sum(stored) FROM positions") == [(24 * 240,)]
