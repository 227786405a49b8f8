"""Producers' transactions: committed, aborted and still open."""

import json
import time

import pytest
from confluent_kafka import Producer
from kafka import TopicPartition

from support import ticks
from support.data import messages
from support.service import handled, kafka, query

pytestmark = pytest.mark.database("sqlite")
STORED = "SELECT series, value FROM observations ORDER BY series, time"


def begin(broker, topic, payloads):
    """Returns the producer, with its transaction still open."""
    # The timeout outlasts any test, so the broker never ends the transaction by itself.
    transactional = {"transactional.id": topic, "transaction.timeout.ms": 600_000}
    producer = Producer({"bootstrap.servers": broker.address, "batch.num.messages": 1} | transactional)
    producer.init_transactions(60)
    producer.begin_transaction()
    for payload in payloads:
        producer.produce(topic, payload)
    assert producer.flush(60) == 0
    return producer


def test_an_aborted_transaction_is_not_read(apache, topic, services, db):
    apache.create(topic)
    begin(apache, topic, messages("aborted", [1.0])).abort_transaction(30)
    begin(apache, topic, messages("committed", [1.0])).commit_transaction(30)
    service = services.start(db, kafka=kafka(apache, topic))
    service.until(lambda: query(db, STORED) if handled(db) else None, "the committed message")
    assert query(db, STORED) == [("committed", 1.0)]


def test_a_large_aborted_transaction_is_passed(apache, topic, services, db):
    """Each fetch brings one record and takes 50 ms, so passing it outlasts a recheck of the log."""
    good = messages("a", [1.0, 2.0])
    apache.create(topic)
    begin(apache, topic, good[:1]).commit_transaction(30)
    begin(apache, topic, messages("aborted", [1.0] * 160)).abort_transaction(30)
    apache.send(topic, good[1:])
    # The broker holds a fetch until fetch_min_bytes have come, which the limit on its size never allows.
    slow_fetches = {"max_partition_fetch_bytes": 1, "fetch_min_bytes": 10**6, "fetch_max_wait_ms": 50}
    service = services.start(db, kafka=kafka(apache, topic, options=slow_fetches))
    service.until(lambda: handled(db) == 2, "the message after the aborted ones")
    assert query(db, STORED) == [("a", 1.0), ("a", 2.0)]


def test_an_expired_commit_marker_is_no_loss(apache, topic, services, db):
    apache.create(topic)
    begin(apache, topic, messages("a", [1.0])).commit_transaction(30)
    service = services.start(db, kafka=kafka(apache, topic))
    service.until(lambda: handled(db) and query(db, "SELECT position FROM positions") == [(2,)], "the marker")
    assert service.stop() == 0
    apache.send(topic, messages("a", [2.0], 1))
    apache.admin("delete_records", {TopicPartition(topic, 0): 2})
    assert "expired" not in services.once(db, kafka=kafka(apache, topic)).log
    assert handled(db) == 2


def test_once_reads_up_to_an_open_transaction_and_the_next_run_reads_on(apache, topic, services, db):
    apache.create(topic)
    apache.send(topic, messages("a", [1.0]))
    producer = begin(apache, topic, messages("a", [2.0], 1))
    first = services.start(db, "--once", "--deadline", "30", kafka=kafka(apache, topic))
    assert first.process.wait(60) == 0, first.log
    assert query(db, STORED) == [("a", 1.0)]
    producer.commit_transaction(30)
    services.once(db, kafka=kafka(apache, topic))
    assert query(db, STORED) == [("a", 1.0), ("a", 2.0)]


def test_an_open_transaction_is_no_lag_and_keeps_no_finished_day_open(apache, topic, services, db):
    def tick(series, days_ago, price):
        return json.dumps({"s": series, "T": int((time.time() - days_ago * 86_400) * 1000), "p": price}).encode()

    apache.create(topic)
    apache.send(topic, [tick("a", 1, 2.0)])
    producer = begin(apache, topic, [tick("b", 1, price) for price in range(1, 151)])
    source = kafka(apache, topic, fields=ticks.FIELDS)
    service = services.start(db, kafka=source, defaults={"ticks": True, "grace_seconds": 0.5}).ready()
    service.until(lambda: query(db, STORED) == [("a", 2.0)], "the close of yesterday")
    assert service.metrics()["consumer_lag", f"kafka:{topic}:0"] == 0
    producer.commit_transaction(30)
    service.until(lambda: query(db, STORED) == [("a", 2.0), ("b", 150.0)], "the committed ticks")
    assert query(db, "SELECT * FROM revisions") == []
