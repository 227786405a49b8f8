"""Compacted topics, on a broker that really compacts them."""

import json
from contextlib import closing
from datetime import date

import pytest
from kafka import KafkaConsumer, TopicPartition

from support.data import bubbly, messages, price_file
from support.servers import wait_for
from support.service import as_json, command, kafka, query

pytestmark = pytest.mark.database("sqlite")
# Every message starts a new segment, and only the latest segment is spared.
EAGER = {"cleanup.policy": "compact", "segment.ms": 1, "min.cleanable.dirty.ratio": 0.001}
LENGTH = 60


def day_number(payload):
    return (date.fromisoformat(json.loads(payload)["time"]) - date(1970, 1, 1)).days


KEYS = {
    "series": lambda payload: b"a",
    "exchange and ticker": lambda payload: b'{"exchange": "XNYS", "ticker": "a"}',
    "period": lambda payload: b"a|" + json.loads(payload)["time"].encode(),
    "ticker and day": lambda payload: b'{"ticker": "a", "day": %d}' % day_number(payload),
    "serial number": lambda payload: b'{"id": %d}' % (day_number(payload) // 28),
}


@pytest.mark.parametrize("key", KEYS)
def test_compaction_is_reported_unless_each_period_has_its_own_key(apache, topic, services, db, key):
    payloads = messages("a", bubbly()[:LENGTH])
    apache.create(topic, 1, EAGER)
    for part in (payloads, payloads, payloads[-1:]):
        apache.send(topic, part, key=KEYS[key])
    wait_for(lambda: first_offset(apache, topic) >= LENGTH, "compaction")

    service = services.once(db, kafka=kafka(apache, topic))
    ((count,),) = query(db, "SELECT count(*) FROM observations")
    notice = as_json("status", "--db", db)["sources"][0]["notice"]
    if key in ("series", "exchange and ticker"):
        assert count < LENGTH
        assert "compaction has dropped them" in notice
        assert "--key period" in service.log
    else:
        assert (count, notice) == (LENGTH, None)


def first_offset(broker, topic):
    with closing(KafkaConsumer(bootstrap_servers=broker.address, consumer_timeout_ms=30_000)) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        consumer.seek_to_beginning()
        return next(consumer).offset


def test_publish_gives_each_period_its_own_key_on_a_compacted_topic(apache, topic, services, db, tmp_path):
    apache.create(topic, 1, {"cleanup.policy": "compact"})
    sent = command("publish", price_file(tmp_path), "--bootstrap-servers", apache.address, "--topic", topic)
    assert "each period gets its own key" in sent.err
    assert "compacted" not in services.once(db, kafka=kafka(apache, topic)).log


def test_a_compacting_policy_is_reported_before_any_loss(apache, topic, services, db, tmp_path):
    apache.create(topic, 1, {"cleanup.policy": "compact"})
    address = ["--bootstrap-servers", apache.address, "--topic", topic]
    assert command("publish", price_file(tmp_path), *address, "--key", "series").status == 0
    assert "the topic is compacted" in services.once(db, kafka=kafka(apache, topic)).log
    assert query(db, "SELECT count(*) FROM observations") == [(160,)]
