"""What a Kafka log can do to its reader: re-reads, bursts, and series that change partition."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from support.data import bubbly, message, messages
from support.feed import Feed, assert_same_results, fed
from support.service import as_json, handled, kafka, query

ALERTS = "SELECT kind, cause FROM alerts ORDER BY seq"


@pytest.fixture
def db(tmp_path):
    return f"sqlite:///{tmp_path}/a.db"


def test_an_older_message_never_overwrites_a_newer_one(db):
    prices = bubbly(0, 61, ())
    typo = message("a", 60, prices[60] * 10)
    right = message("a", 60, prices[60])
    fed(db, messages("a", prices[:60]))
    for payload, stamp in ((typo, 1000), (right, 2000), (right, 4000)):
        with closing(Feed(db)) as feed:
            feed.step([payload], stamp)
    before = query(db, ALERTS)
    with closing(Feed(db, "mirror")) as feed:
        assert [feed.step([typo], stamp).superseded for stamp in (1000, 3000)] == [1, 1]
        assert (query(db, ALERTS), query(db, "SELECT count(*) FROM revisions")) == (before, [(1,)])
        feed.step([typo], 5000)
    assert query(db, "SELECT max(value) FROM observations") == [(prices[60] * 10,)]


@pytest.mark.parametrize("change", ["typo read again", "rebased"])
def test_a_burst_of_revisions_counts_as_one_and_alerts_nobody(broker, topic, services, db, tmp_path, change):
    prices = bubbly(0, 120, ())
    fed(db, messages("a", prices))
    final = messages("a", prices * (4 if change == "rebased" else 1))
    typo = [message("a", 119, prices[119] * 10), *final[100:119], final[119]]
    broker.create(topic)
    broker.send(topic, final if change == "rebased" else final[:119] + typo)
    services.once(db, kafka=kafka(broker, topic, options={"max_poll_records": 7}))
    other = fed(f"sqlite:///{tmp_path}/b.db", final)
    assert query(db, ALERTS) == query(other, ALERTS)
    assert_same_results(db, other, alerts=False)
    assert query(db, "SELECT * FROM notices") == []


def test_a_held_onset_is_sent_though_its_series_never_falls_quiet(broker, topic, services, db, receiver):
    prices = bubbly()[:98]
    broker.create(topic)
    broker.send(topic, messages("a", prices))
    service = services.start(db, kafka=kafka(broker, topic), webhooks=[{"url": receiver.url}]).ready()
    for step in range(1, 80):
        broker.send(topic, [message("a", 97 + step, prices[-1] * 1.1 ** (step**1.2))])
        if receiver.taken or time.sleep(0.4):
            break
    assert [alert["kind"] for alert in receiver.taken] == ["onset"]
    assert service.stop() == 0


def test_once_gives_up_at_its_deadline(broker, topic, services, db, tmp_path):
    broker.create(topic)
    broker.send(topic, messages("a", [1.0]))
    fed(db, messages("b", [1.0]))
    with closing(sqlite3.connect(tmp_path / "a.db")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        service = services.start(db, "--once", "--deadline", "2", kafka=kafka(broker, topic))
        assert service.process.wait(60) == 1
    assert "gave up after" in service.log


def test_an_added_partition_waits_for_the_older_messages(apache, topic, services, db, tmp_path):
    payloads = messages("a", bubbly())
    apache.create(topic)
    apache.send(topic, payloads[:10])
    services.once(db, kafka=kafka(apache, topic))
    apache.send(topic, payloads[10:85])
    apache.admin("create_partitions", {topic: 2})
    apache.send(topic, payloads[85:], 1)
    small_fetches = {"max_poll_records": 5, "max_partition_fetch_bytes": 300}
    service = services.once(db, kafka=kafka(apache, topic, options=small_fetches))
    assert "several partitions" not in service.log
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", payloads))
    assert query(db, "SELECT * FROM revisions") == []


@pytest.mark.parametrize("restart", [False, True], ids=["in one run", "across a restart"])
def test_one_series_on_several_partitions_is_reported_once(broker, topic, services, db, restart):
    payloads = messages("gold", bubbly())
    broker.create(topic, 4)
    for partition in range(4):
        broker.send(topic, messages(f"other {partition}", [1.0, 2.0]), partition)
    broker.send(topic, payloads[::4], 0)
    if restart:
        assert "several partitions" not in services.once(db, kafka=kafka(broker, topic)).log
    for partition in (1, 2, 3):
        broker.send(topic, payloads[partition::4], partition)
    log = services.once(db, kafka=kafka(broker, topic)).log
    assert log.count("'gold' lies on several partitions") == 1
    (notice,) = [source["notice"] for source in as_json("status", "--db", db)["sources"] if source["notice"]]
    assert "message.key.columns" in notice


def test_a_series_that_moves_to_another_topic_is_not_reported(broker, topic, services, db):
    for name, first in ((topic, 0), (f"{topic}-new", 2)):
        broker.create(name)
        broker.send(name, messages("gold", [1.0, 2.0], first))
        assert "several partitions" not in services.once(db, kafka=kafka(broker, name)).log
    assert handled(db) == 4


def test_a_step_longer_than_the_poll_interval_loses_nothing(broker, topic, services, db, tmp_path):
    payloads = messages("a", bubbly())
    broker.create(topic)
    options = {"max_poll_interval_ms": 2000, "session_timeout_ms": 2000}
    service = services.start(db, kafka=kafka(broker, topic, options=options)).ready()
    with closing(sqlite3.connect(tmp_path / "a.db")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        broker.send(topic, payloads[:80])
        time.sleep(4)
    broker.send(topic, payloads[80:])
    service.until(lambda: handled(db) == 160, "all")
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", payloads))
    assert any("max_poll_interval_ms" in json.loads(line)["message"] for line in service.log.splitlines())


def test_a_starting_member_already_reports_open_episodes(services, db):
    fed(db, messages("a", bubbly()[:98]), source="kafka:t:0")
    service = services.start(db, kafka={"bootstrap_servers": "127.0.0.1:1"})
    service.until(lambda: service.get("/metrics").status_code == 200, "the first scrape")
    assert service.metrics()["episode_active", "up", "a"] == 1
