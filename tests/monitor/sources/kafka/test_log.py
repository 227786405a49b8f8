"""What a Kafka log can do to its reader: compaction, re-reads, bursts, transactions, ACLs and added partitions."""

import json
import os
import sqlite3
import time
from contextlib import closing

import pytest
from confluent_kafka import Producer
from kafka import TopicPartition

from support.data import bubbly, message, messages, price_file
from support.feed import Feed, assert_same_results, fed
from support.servers import wait_for
from support.service import as_json, command, handled, kafka, query, write_config

ALERTS = "SELECT kind, cause FROM alerts ORDER BY seq"


@pytest.fixture
def db(tmp_path):
    return f"sqlite:///{tmp_path}/a.db"


@pytest.mark.parametrize("key", ["series", "period"])
def test_compaction_is_told_of_unless_the_keys_survive_it(apache, topic, services, db, tmp_path, key):
    apache.create(topic, 1, {"cleanup.policy": "compact", "segment.bytes": 2000, "min.cleanable.dirty.ratio": 0.01})
    config = write_config(tmp_path / "c.toml", kafka=kafka(apache, topic, options={"batch_size": 500}))
    for _ in range(2):
        assert command("publish", price_file(tmp_path), "--config", config, "--key", key).status == 0
    log = apache.folder / "kafka" / f"{topic}-0"
    wait_for(
        lambda: sum(path.stat().st_size for path in log.glob("*.log")) < (4000 if key == "series" else 22_000),
        "compaction",
    )
    service = services.once(db, kafka=kafka(apache, topic))
    ((count,),), notice = (
        query(db, "SELECT count(*) FROM observations"),
        as_json("status", "--db", db)["sources"][0]["notice"],
    )
    if key == "period":
        assert (count, notice) == (160, None)
    else:
        assert count < 60 and "compaction has dropped them" in notice and "--key period" in service.log


def test_a_compacting_policy_is_told_of_before_any_loss(durable_broker, topic, services, db, tmp_path):
    durable_broker.create(topic, 1, {"cleanup.policy": "compact"})
    sent = command("publish", price_file(tmp_path), "--bootstrap-servers", durable_broker.address, "--topic", topic)
    assert (
        "each period gets its own key" in sent.err
        and "compacted" not in services.once(db, kafka=kafka(durable_broker, topic)).log
    )
    durable_broker.create(topic := f"{topic}-by-series", 1, {"cleanup.policy": "compact"})
    durable_broker.send(topic, messages("a", [1.0]), key=b"a")
    assert "the topic is compacted" in services.once(db, kafka=kafka(durable_broker, topic)).log


def test_an_older_message_never_overwrites_a_newer_one(db):
    prices = bubbly(0, 61, ())
    typo, right = message("a", 60, prices[60] * 10), message("a", 60, prices[60])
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
    assert [alert["kind"] for alert in receiver.taken] == ["onset"] and service.stop() == 0


def transact(broker, topic, *transactions):
    producer = Producer({"bootstrap.servers": broker.address, "transactional.id": topic, "batch.num.messages": 1})
    producer.init_transactions(30)
    for payloads, commit in transactions:
        producer.begin_transaction()
        for payload in payloads:
            producer.produce(topic, payload)
        producer.flush(60)
        (producer.commit_transaction if commit else producer.abort_transaction)(30)


# noida-db answers a fetch with the whole log, whatever size was asked for. This cuts each answer to one batch.
SMALL_FETCHES = """
import time
from kafka.consumer import fetcher

def first_batch(data, whole=fetcher.MemoryRecords):
    time.sleep(0.05)
    return whole(data[: 12 + int.from_bytes(data[8:12])])

fetcher.MemoryRecords = first_batch
"""


def test_a_large_aborted_transaction_is_passed(durable_broker, topic, services, tmp_path):
    """Passing it takes longer than the time between two rechecks."""
    db, good = f"sqlite:///{tmp_path}/a.db", messages("a", [1.0, 2.0])
    durable_broker.create(topic)
    transact(durable_broker, topic, (good[:1], True), (messages("aborted", [1.0] * 160), False))
    durable_broker.send(topic, good[1:])
    (tmp_path / "sitecustomize.py").write_text(SMALL_FETCHES)
    paths = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    service = services.start(db, "--once", kafka=kafka(durable_broker, topic), environment={"PYTHONPATH": paths})
    assert service.process.wait(45) == 0
    assert query(db, "SELECT series, value FROM observations") == [("a", 1.0), ("a", 2.0)]


def test_an_expired_commit_marker_is_no_loss(durable_broker, topic, services, db):
    durable_broker.create(topic)
    transact(durable_broker, topic, (messages("a", [1.0]), True))
    services.once(db, kafka=kafka(durable_broker, topic))
    durable_broker.send(topic, messages("a", [2.0], 1))
    durable_broker.admin("delete_records", {TopicPartition(topic, 0): 2})
    assert "expired" not in services.once(db, kafka=kafka(durable_broker, topic)).log and handled(db) == 2


def test_once_gives_up_at_its_deadline(durable_broker, topic, services, db):
    durable_broker.create(topic)
    producer = Producer({"bootstrap.servers": durable_broker.address, "transactional.id": topic})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(topic, message("a", 0, 1.0))
    producer.flush(30)
    service = services.start(db, "--once", "--deadline", "6", kafka=kafka(durable_broker, topic))
    assert service.process.wait(60) == 1 and "gave up after" in service.log


def test_without_the_read_acl_it_is_never_ready(apache, topic, services, db):
    apache.create(topic)
    apache.send(topic, messages("a", [1.0]))
    apache.allow(topic, "Describe")
    service = services.start(db, kafka=kafka(apache, topic))
    service.until(lambda: "needs an ACL" in service.get("/readyz").text, "the complaint")
    assert not any(time.sleep(0.03) or service.get("/readyz").status_code == 200 for _ in range(100))
    apache.allow(topic, "Read")
    service.ready().until(lambda: handled(db) == 1, "the message")


def test_an_added_partition_waits_for_the_older_messages(durable_broker, topic, services, db, tmp_path):
    payloads = messages("a", bubbly())
    durable_broker.create(topic)
    durable_broker.send(topic, payloads[:10])
    services.once(db, kafka=kafka(durable_broker, topic))
    durable_broker.send(topic, payloads[10:85])
    durable_broker.admin("create_partitions", {topic: 2})
    durable_broker.send(topic, payloads[85:], 1)
    services.once(
        db, kafka=kafka(durable_broker, topic, options={"max_poll_records": 5, "max_partition_fetch_bytes": 300})
    )
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", payloads))
    assert query(db, "SELECT * FROM revisions") == []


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
