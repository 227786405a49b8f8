"""The service on a real broker."""

import json
import signal

import pytest
from confluent_kafka import Producer
from kafka import KafkaConsumer, TopicPartition

import bubblewatch
from bubblewatch.sinks.kafka.clients import client
from support.data import bubbly, message, messages, reference
from support.feed import assert_same_results, fed
from support.servers import Tansu, free_port
from support.service import as_json, command, handled, kafka, query, write_config


def test_shillers_series_gives_replays_alerts_and_the_gauges(broker, topic, services, db, tmp_path):
    file = reference("sp500_shiller_monthly.csv")
    if broker.options:  # too old to create a topic on request
        broker.create(topic)
    sent = command(
        "publish", file, "--config", write_config(tmp_path / "c.toml", kafka=kafka(broker, topic)), "--series", "sp500"
    )
    assert sent.status == 0, sent.err
    service = services.start(db, kafka=kafka(broker, topic), defaults={"divide_by": "dividend"})
    service.until(lambda: service.metrics().get(("observations_total",)) == 1830, "all observations")

    expected = bubblewatch.replay(file, series="sp500", divide_by="dividend").to_dict()["series"][0]
    assert len(expected["alerts"]) > 10
    assert as_json("alerts", "--db", db)["alerts"] == [pytest.approx(a, abs=1e-9) for a in expected["alerts"]]
    metrics, last = service.metrics(), expected["readings"][-1]
    assert metrics["bsadf", "sp500"] == pytest.approx(last["bsadf"], abs=1e-9)
    assert metrics["threshold", "sp500"] == last["threshold"]
    assert metrics["episode_active", "up", "sp500"] == 0
    assert metrics["last_observation_timestamp_seconds", "sp500"] == 1_685_577_600
    assert sum(count for key, count in metrics.items() if key[0] == "alerts_total") == len(expected["alerts"])
    assert service.stop() == 0
    assert all(json.loads(line)["level"] == "info" for line in service.log.splitlines())


def test_bad_messages_are_rejected_and_a_restart_carries_on(broker, topic, services, tmp_path):
    db, good = f"sqlite:///{tmp_path}/a.db", messages("a", bubbly())
    bad = [b"\xff{", b"", message("a", 500, float("nan")), message("a", 500, -1.0), message("a", "2999-01-01", 1.0)]
    broker.create(topic)
    broker.send(topic, good[:90] + bad)
    services.once(db, kafka=kafka(broker, topic))
    broker.send(topic, good[90:])
    services.once(db, kafka=kafka(broker, topic))

    reasons = [reason for (reason,) in query(db, "SELECT reason FROM rejected ORDER BY id")]
    assert reasons == ["malformed", "malformed", "non_finite", "transform", "future"]
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", good))
    watcher = client(KafkaConsumer, broker.address, broker.options, group_id=topic)
    assert watcher.committed(TopicPartition(topic, 0)) == len(good + bad)
    watcher.close()


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_compression_is_read(durable_broker, topic, services, tmp_path, codec):
    durable_broker.create(topic)
    producer = Producer({"bootstrap.servers": durable_broker.address, "compression.type": codec, "linger.ms": 100})
    for payload in messages("a", bubbly()):
        producer.produce(topic, payload)
    assert producer.flush(30) == 0
    services.once(db := f"sqlite:///{tmp_path}/a.db", kafka=kafka(durable_broker, topic))
    assert query(db, "SELECT count(*) FROM observations") == [(160,)]


def test_an_aborted_transaction_is_not_read(durable_broker, topic, services, tmp_path):
    durable_broker.create(topic)
    producer = Producer({"bootstrap.servers": durable_broker.address, "transactional.id": topic})
    producer.init_transactions(30)
    for name, end in (("aborted", producer.abort_transaction), ("committed", producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(topic, message(name, 0, 1.0))
        producer.flush(30)
        end(30)
    services.once(db := f"sqlite:///{tmp_path}/a.db", kafka=kafka(durable_broker, topic))
    assert query(db, "SELECT series FROM observations") == [("committed",)]


@pytest.mark.parametrize("length", [20, 120], ids=["shorter", "longer"])
def test_a_recreated_topic_is_noticed_and_read_from_its_start(topic, services, tmp_path, length):
    db = f"sqlite:///{tmp_path}/a.db"
    for name, count in (("old", 50), ("new", length)):
        with Tansu(tmp_path) as broker:
            broker.create(topic)
            broker.send(topic, messages(name, bubbly()[:count]))
            service = services.once(db, kafka=kafka(broker, topic))
    assert query(db, "SELECT series, count(*) FROM observations GROUP BY 1 ORDER BY 1") == [
        ("new", length),
        ("old", 50),
    ]
    assert "recreated" in service.log
    assert "recreated" in as_json("status", "--db", db)["sources"][0]["notice"]


def test_expired_offsets_are_named(durable_broker, topic, services, tmp_path):
    db, payloads = f"sqlite:///{tmp_path}/a.db", messages("a", bubbly())
    durable_broker.create(topic)
    durable_broker.send(topic, payloads[:40])
    services.once(db, kafka=kafka(durable_broker, topic))
    for part in (payloads[40:60], payloads[60:]):
        durable_broker.send(topic, part)
    durable_broker.admin("delete_records", {TopicPartition(topic, 0): 60})
    assert "offsets 40 to 59 expired" in services.once(db, kafka=kafka(durable_broker, topic)).log
    assert query(db, "SELECT observations, gaps FROM series") == [(140, 1)]


def test_a_missing_topic_is_named_and_waited_for(broker, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    service = services.start(db, kafka=kafka(broker, topic))
    service.until(lambda: "there is no topic" in service.get("/readyz").text, "the complaint")
    broker.create(topic)
    broker.send(topic, messages("a", [1, 2]))
    service.until(lambda: handled(db) == 2, "the messages")
    service.ready()


def test_without_a_broker_commands_fail_in_one_line(services, tmp_path):
    nowhere = {"bootstrap_servers": f"127.0.0.1:{free_port()}", "options": {"bootstrap_timeout_ms": 500}}
    assert "cannot reach" in services.once(f"sqlite:///{tmp_path}/a.db", status=1, kafka=nowhere).log
    (tmp_path / "p.csv").write_text("date,price\n2020-01-01,1\n")
    done = command("publish", tmp_path / "p.csv", "--config", write_config(tmp_path / "c.toml", kafka=nowhere))
    assert done.status == 1 and "cannot reach" in done.err.splitlines()[-1]


def test_alerts_reach_a_topic_in_order(broker, topic, services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    for name in (topic, f"{topic}-alerts"):
        broker.create(name)
    broker.send(topic, messages("a", bubbly()))
    services.once(
        db, kafka=kafka(broker, topic), kafka_alerts={"topic": f"{topic}-alerts"}, delivery={"backfill": True}
    )
    reader = client(KafkaConsumer, broker.address, broker.options, consumer_timeout_ms=20_000)
    reader.assign([TopicPartition(f"{topic}-alerts", 0)])
    reader.seek(TopicPartition(f"{topic}-alerts", 0), 0)
    expected = as_json("alerts", "--db", db)["alerts"]
    assert (
        [(record.key, json.loads(record.value)) for _, record in zip(expected, reader, strict=False)]
        == [(b"a", a) for a in expected]
        != []
    )
    reader.close()


def test_a_topic_recreated_and_refilled_between_two_fetches_is_noticed(durable_broker, topic, services, tmp_path):
    db, broker = f"sqlite:///{tmp_path}/a.db", durable_broker
    broker.create(topic)
    broker.send(topic, messages("old", bubbly()[:50]))
    service = services.start(db, kafka=kafka(broker, topic, options={}))
    service.until(lambda: handled(db) == 50, "the old log")
    service.process.send_signal(signal.SIGSTOP)
    broker.admin("delete_topics", [topic])
    broker.create(topic)
    broker.send(topic, messages("new", bubbly()))
    service.process.send_signal(signal.SIGCONT)
    service.until(lambda: query(db, "SELECT count(*) FROM observations") == [(210,)], "all of the new log")
    assert service.metrics()["source_resets_total",] == 1
