"""The service on a real broker."""

import json
import signal
import time
from contextlib import closing
from datetime import datetime

import pytest
from confluent_kafka import Producer
from kafka import KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource

import bubblewatch
from bubblewatch.clients.kafka import client
from bubblewatch.sources.kafka.assignment import RebalanceListener
from support.data import OIL, bubbly, message, messages, reference
from support.feed import assert_same_results, fed
from support.servers import free_port, wait_for
from support.service import as_json, command, handled, kafka, query, write_config


@pytest.mark.database("postgresql")
@pytest.mark.parametrize("prices", ["oil", "Shiller"])
def test_real_prices_give_replays_alerts_and_the_gauges(broker, topic, services, db, tmp_path, prices):
    file = OIL if prices == "oil" else reference("sp500_shiller_monthly.csv")
    settings = {"transform": "level"} if prices == "oil" else {"divide_by": "dividend"}
    expected = bubblewatch.replay(file, series="real", **settings).to_dict()["series"][0]
    sent = command(
        "publish", file, "--config", write_config(tmp_path / "c.toml", kafka=kafka(broker, topic)), "--series", "real"
    )
    assert sent.status == 0, sent.err
    service = services.start(db, kafka=kafka(broker, topic), defaults=settings)
    service.until(
        lambda: service.metrics().get(("observations_total",)) == len(expected["readings"]), "all observations"
    )

    assert len(expected["alerts"]) >= (2 if prices == "oil" else 11)
    assert as_json("alerts", "--db", db)["alerts"] == [pytest.approx(a, abs=1e-9) for a in expected["alerts"]]
    metrics = service.metrics()
    last = expected["readings"][-1]
    assert metrics["bsadf", "real"] == pytest.approx(last["bsadf"], abs=1e-9)
    assert metrics["threshold", "real"] == last["threshold"]
    assert metrics["episode_active", "up", "real"] == 0
    assert (
        metrics["last_observation_timestamp_seconds", "real"]
        == datetime.fromisoformat(f"{last['time']}T00:00Z").timestamp()
    )
    assert sum(count for key, count in metrics.items() if key[0] == "alerts_total") == len(expected["alerts"])
    assert service.stop() == 0
    assert all(json.loads(line)["level"] == "info" for line in service.log.splitlines())


def test_bad_messages_are_rejected_and_a_restart_carries_on(broker, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    good = messages("a", bubbly())
    bad = [b"\xff{", b"", message("a", 500, float("nan")), message("a", 500, -1.0), message("a", "2999-01-01", 1.0)]
    broker.create(topic)
    broker.send(topic, good[:90] + bad)
    services.once(db, kafka=kafka(broker, topic))
    broker.send(topic, good[90:])
    services.once(db, kafka=kafka(broker, topic))

    reasons = [reason for (reason,) in query(db, "SELECT reason FROM rejected ORDER BY id")]
    assert reasons == ["malformed", "malformed", "non_finite", "transform", "future"]
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", good))
    watcher = client(KafkaConsumer, broker.address, {}, group_id=topic)
    assert watcher.committed(TopicPartition(topic, 0)) == len(good + bad)
    watcher.close()


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_compression_is_read(apache, topic, services, tmp_path, codec):
    apache.create(topic)
    producer = Producer({"bootstrap.servers": apache.address, "compression.type": codec, "linger.ms": 100})
    for payload in messages("a", bubbly()):
        producer.produce(topic, payload)
    assert producer.flush(30) == 0
    services.once(db := f"sqlite:///{tmp_path}/a.db", kafka=kafka(apache, topic))
    assert query(db, "SELECT count(*) FROM observations") == [(160,)]


@pytest.mark.parametrize("length", [20, 120], ids=["shorter", "longer"])
def test_a_recreated_topic_is_noticed_and_read_from_its_start(apache, topic, services, tmp_path, length):
    db = f"sqlite:///{tmp_path}/a.db"
    for name, count in (("old", 50), ("new", length)):
        apache.create(topic)
        apache.send(topic, messages(name, bubbly()[:count]))
        service = services.once(db, kafka=kafka(apache, topic))
        apache.delete(topic)
    assert query(db, "SELECT series, count(*) FROM observations GROUP BY 1 ORDER BY 1") == [
        ("new", length),
        ("old", 50),
    ]
    assert "recreated" in service.log
    assert "recreated" in as_json("status", "--db", db)["sources"][0]["notice"]


def test_expired_offsets_are_named(apache, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    payloads = messages("a", bubbly())
    apache.create(topic)
    apache.send(topic, payloads[:40])
    services.once(db, kafka=kafka(apache, topic))
    for part in (payloads[40:60], payloads[60:]):
        apache.send(topic, part)
    apache.admin("delete_records", {TopicPartition(topic, 0): 60})
    assert "offsets 40 to 59 expired" in services.once(db, kafka=kafka(apache, topic)).log
    assert query(db, "SELECT observations, gaps FROM series") == [(140, 1)]


def test_what_retention_deletes_unread_is_named(apache, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    payloads = messages("a", bubbly())
    apache.create(topic, 1, {"retention.ms": 86_400_000})
    producer = Producer({"bootstrap.servers": apache.address})

    def send(part, days_ago):
        for payload in part:
            producer.produce(topic, payload, timestamp=int((time.time() - days_ago * 86_400) * 1000))
        assert producer.flush(30) == 0

    send(payloads[:40], days_ago=0.5)
    services.once(db, kafka=kafka(apache, topic))
    send(payloads[40:60], days_ago=0.5)
    apache.admin("alter_configs", [ConfigResource("TOPIC", topic, {"retention.ms": "3600000"})])
    wait_for(lambda: apache.log_size(topic) == 0, "retention")
    send(payloads[60:], days_ago=0)
    assert "offsets 40 to 59 expired" in services.once(db, kafka=kafka(apache, topic)).log
    assert query(db, "SELECT observations, gaps FROM series") == [(140, 1)]


def test_a_missing_topic_is_named_and_waited_for(broker, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    service = services.start(db, kafka=kafka(broker, topic))
    service.until(lambda: "there is no topic" in service.get("/readyz").text, "the complaint")
    broker.create(topic)
    broker.send(topic, messages("a", [1, 2]))
    service.until(lambda: handled(db) == 2, "the messages")
    service.ready()


def test_a_rejoin_that_ends_between_two_polls_still_assigns_the_partitions(apache, topic):
    with closing(client(KafkaConsumer, apache.address, {}, group_id=topic, metadata_max_age_ms=200)) as consumer:
        listener = RebalanceListener(consumer)
        apache.create(topic)
        consumer.subscribe([topic], listener=listener)
        wait_for(lambda: consumer.poll(timeout_ms=500) or listener.assigned, "the first assignment")
        apache.admin("create_partitions", {topic: 2})
        wait_for(lambda: consumer.poll(timeout_ms=0) or listener.assigned is None, "the rebalance")
        time.sleep(1)
        wait_for(lambda: consumer.poll(timeout_ms=500) or listener.assigned, "the second assignment", 30)
        assert len(listener.assigned) == 2


def test_without_a_broker_commands_fail_in_one_line(services, tmp_path):
    nowhere = {"bootstrap_servers": f"127.0.0.1:{free_port()}", "options": {"bootstrap_timeout_ms": 500}}
    assert "cannot reach" in services.once(f"sqlite:///{tmp_path}/a.db", status=1, kafka=nowhere).log
    (tmp_path / "p.csv").write_text("date,price\n2020-01-01,1\n")
    done = command("publish", tmp_path / "p.csv", "--config", write_config(tmp_path / "c.toml", kafka=nowhere))
    assert done.status == 1
    assert "cannot reach" in done.err.splitlines()[-1]


def test_alerts_reach_a_topic_in_order(broker, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    for name in (topic, f"{topic}-alerts"):
        broker.create(name)
    broker.send(topic, messages("a", bubbly()))
    services.once(
        db, kafka=kafka(broker, topic), kafka_alerts={"topic": f"{topic}-alerts"}, delivery={"backfill": True}
    )
    reader = client(KafkaConsumer, broker.address, {}, consumer_timeout_ms=20_000)
    reader.assign([TopicPartition(f"{topic}-alerts", 0)])
    reader.seek(TopicPartition(f"{topic}-alerts", 0), 0)
    expected = as_json("alerts", "--db", db)["alerts"]
    assert (
        [(record.key, json.loads(record.value)) for _, record in zip(expected, reader, strict=False)]
        == [(b"a", a) for a in expected]
        != []
    )
    reader.close()


def test_a_topic_recreated_and_refilled_between_two_fetches_is_noticed(apache, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    broker = apache
    broker.create(topic)
    broker.send(topic, messages("old", bubbly()[:50]))
    service = services.start(db, kafka=kafka(broker, topic, options={}))
    service.until(lambda: handled(db) == 50, "the old log")
    service.process.send_signal(signal.SIGSTOP)
    broker.delete(topic)
    broker.create(topic)
    broker.send(topic, messages("new", bubbly()))
    service.process.send_signal(signal.SIGCONT)
    service.until(lambda: query(db, "SELECT count(*) FROM observations") == [(210,)], "all of the new log")
    assert service.metrics()["source_resets_total",] == 1
