"""Other people's messages."""

import base64
import json
from contextlib import closing
from datetime import UTC, date, datetime
from decimal import Decimal
from types import SimpleNamespace

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext
from hypothesis import given
from hypothesis import strategies as st
from kafka import KafkaConsumer, TopicPartition

import bubblewatch
from bubblewatch.clients.kafka import client
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.sources.config import Fields
from bubblewatch.sources.kafka.decode.decoder import Decoder
from support import ticks
from support.data import bubbly, messages, monthly
from support.feed import assert_same_results
from support.service import as_json, command, handled, kafka, query, refusal, write_config

MARCH = ("a", "2024-03-01", 1.5, None)
OWN = {"series": "a", "time": "2024-03-01", "value": 1.5}
SHORT = {"series": "s", "time": "t", "value": "p"}
ROW = {"s": "a", "t": 19783, "p": base64.b64encode((150).to_bytes(2)).decode()}
STRUCT = {
    "type": "struct",
    "fields": [
        {"field": "s", "type": "string"},
        {"field": "t", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "p", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
    ],
}
CHANGE = {
    "schema": {"type": "struct", "fields": [STRUCT | {"field": "before"}, STRUCT | {"field": "after"}]},
    "payload": {"before": None, "after": ROW, "op": "c"},
}


def read(content, fields, key=None):
    payload = content if isinstance(content, bytes) or content is None else json.dumps(content).encode()
    record = SimpleNamespace(value=payload, key=key, topic="a", timestamp=1709251200123)
    decoded = Decoder(None if fields is None else Fields(**fields)).read([record])
    if not decoded.items:
        return list(decoded.skipped)
    return [
        (item.series, iso(item.day), item.value, item.inputs) if type(item) is Observation else item
        for item in decoded.items
    ]


@pytest.mark.parametrize(
    "time", [1709251200, 1709251200.5, "1709251200123", 1709251200123456, 1709251200123456789, 20240301, "2024-03"]
)
def test_a_time_is_read_however_it_is_written(time):
    assert read({"s": "a", "t": time, "p": "1.5"}, SHORT) == [MARCH]


@pytest.mark.parametrize(
    ("content", "fields", "expected"),
    [
        ({"s": "a", "t": 19783, "p": 1.5}, SHORT | {"time_unit": "d"}, [MARCH]),
        ({"s": 7203, "t": -1, "p": 2}, SHORT | {"time_unit": "ms"}, [("7203", "1969-12-31", 2, None)]),
        (
            {"b": "1", "a": "2"},
            {"series": "$topic", "time": "$timestamp", "value": "avg([to_number(b), to_number(a)])"},
            [MARCH],
        ),
        ({"value": 1.5}, {"series": "$key", "time": "$timestamp"}, [MARCH]),
        ([1709251200, 1.5], {"series": "'a'", "time": "[0]", "value": "[1]"}, [MARCH]),
        ([OWN, OWN], {}, [MARCH] * 2),
        (
            {"s": "a", "d": [{"t": "2024-03-01", "p": 1.5}] * 2},
            SHORT | {"each": "d", "series": "$message.s"},
            [MARCH] * 2,
        ),
        (
            {"s": "a", "d": [{"t": "2024-03-01", "p": 1.5}] * 2},
            {"series": "s", "time": "d[].t", "value": "d[].p"},
            [MARCH] * 2,
        ),
        (OWN | {"x": {"y": "3"}}, {"inputs": {"cpi": "x.y", "rent": "z"}}, [(*MARCH[:3], {"cpi": 3})]),
        ({"e": "heartbeat"}, {"where": "e == 'trade'"}, ["filtered"]),
        ({"schema": STRUCT, "payload": ROW}, SHORT, [MARCH]),
        (ROW, SHORT | {"time_unit": "d", "decimal_scale": 2}, [MARCH]),
        (OWN | {"value": "1.5"}, {"decimal_scale": 2}, [MARCH]),
        (CHANGE, SHORT, [MARCH]),
        (CHANGE, {name: f"payload.after.{path}" for name, path in SHORT.items()}, [MARCH]),
        (CHANGE, {name: f"after.{path}" for name, path in SHORT.items()}, [MARCH]),
        (OWN | {"value": {"scale": 1, "value": "Dw=="}}, {}, [MARCH]),
        ({"schema": None, "payload": OWN}, None, [MARCH]),
        ({"before": OWN, "after": None, "op": "d"}, None, ["tombstones"]),
        (OWN | {"__deleted": "true"}, {}, ["tombstones"]),
        (None, None, ["tombstones"]),
        (b"\0\0\0\0\1" + json.dumps(OWN).encode(), None, [MARCH]),
    ],
)
def test_messages(content, fields, expected):
    assert read(content, fields, b"a") == expected


def test_a_key_may_be_an_object():
    assert read(OWN, {"series": "$key.id"}, b'{"schema": null, "payload": {"id": "b"}}') == [("b", *MARCH[1:])]


@pytest.mark.parametrize(
    ("content", "fields", "reason", "words"),
    [
        (OWN, {"value": "p"}, "malformed", "the value is missing: 'p' finds nothing"),
        (OWN | {"value": "1,5"}, {}, "malformed", "'1,5', not a number"),
        (OWN | {"value": "1_0"}, {}, "malformed", "not a number"),
        (OWN | {"value": True}, {}, "malformed", "not a number"),
        (OWN | {"value": 10**400}, {}, "malformed", "not a number"),
        (OWN | {"value": [1, 2]}, {}, "malformed", "a list"),
        (OWN | {"value": ROW["p"]}, {}, "malformed", "decimal.handling.mode"),
        (OWN | {"value": "D0JA"}, {}, "malformed", "decimal_scale"),
        (OWN | {"value": "1.5"}, None, "malformed", "value"),
        (OWN | {"value": "1.5", "op": 1}, None, "malformed", "value"),
        (OWN | {"time": 19783}, {}, "bad_time", "set time_unit"),
        (OWN | {"time": 1709251200123}, {"time_unit": "s"}, "bad_time", "check time_unit"),
        (OWN | {"series": {}}, {}, "bad_name", "an object"),
        (OWN, {"value": "abs(series)"}, "malformed", "does not fit"),
        (OWN, {"each": "data"}, "malformed", "no list"),
        ({"s": "a", "t": [1, 2], "p": [1]}, SHORT, "malformed", "different lengths"),
        ({"schema": STRUCT, "payload": ROW | {"p": "!"}}, SHORT, "malformed", "Kafka Connect schema"),
        (OWN | {"x": "x" * 70_000}, {}, "too_large", "limit"),
        pytest.param(b"[" * 9999, {}, "too_deep", "nested", id="deep"),
        (b"\0\0\0\0\1\2a", {}, "malformed", "set schema_registry"),
    ],
)
def test_a_bad_message_is_rejected_with_its_cause(content, fields, reason, words):
    (rejection,) = read(content, fields)
    assert rejection.reason == reason
    assert words in rejection.detail


NAMES = st.sampled_from(["s", "t", "p", "inputs", "schema", "payload", "op", "after", "type", "name", "scale", "value"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | st.just("2024-03-01"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
)


@given(st.fixed_dictionaries({"s": JSON, "t": JSON, "p": JSON}) | JSON | st.binary(max_size=20))
def test_no_message_raises(content):
    for wrapped in (content, *([] if isinstance(content, bytes) else [{"schema": content, "payload": content}])):
        assert all(isinstance(item, (tuple, str, Rejection)) for item in read(wrapped, SHORT))


@given(st.dictionaries(NAMES, JSON, max_size=2), st.sampled_from([{}, {"op": "d", "before": 1}, {"inputs": {"x": 2}}]))
def test_plain_keys_read_what_any_expression_does(changes, more):
    message = {"s": "a", "t": 1709251200123, "p": "1.5"} | more | changes
    short, long = (read(message, fields) for fields in (SHORT, SHORT | {"where": "`true`"}))
    assert repr(short) == repr(long)


@pytest.mark.parametrize(
    ("fields", "words"), [({"value": "a b"}, "is not JMESPath"), ({"value": "f(a)"}, "no function f")]
)
def test_a_wrong_expression_is_refused_at_the_start(tmp_path, fields, words):
    config = write_config(tmp_path / "c.toml", kafka={"bootstrap_servers": "127.0.0.1:1", "fields": fields})
    assert words in refusal("run", "--config", config, "--check")


def test_shuffled_trades_give_the_daily_closes_across_a_kill(broker, topic, services, db, tmp_path):
    frame = ticks.trades()
    expected = f"sqlite:///{tmp_path}/expected.db"
    bubblewatch.replay(ticks.closes(frame).iloc[:-1], db=expected)
    sent = ticks.payloads(frame[frame["T"] < frame["T"].max() // 86_400_000 * 86_400_000 - 6 * 3_600_000])
    source = kafka(broker, topic, {"session_timeout_ms": 2000, "max_poll_records": 50}, fields=ticks.FIELDS)
    broker.create(topic)
    broker.send(topic, sent[:2500])
    first = services.start(db, kafka=source, defaults=ticks.NEW_YORK)
    first.until(lambda: handled(db) > 1000, "some ticks")
    first.kill()
    broker.send(topic, sent[2500:])
    services.once(db, kafka=source, defaults=ticks.NEW_YORK)
    assert_same_results(db, expected)
    assert query(db, "SELECT * FROM revisions") == []
    assert handled(db) == len(sent)


def test_the_clock_closes_yesterday(broker, topic, services, db):
    yesterday = datetime.now(UTC).timestamp() - 86_400
    broker.create(topic)
    broker.send(topic, [json.dumps({"s": "a", "T": int(yesterday * 1000), "p": "2"}).encode()])
    defaults = {"ticks": True, "grace_seconds": 0.5}
    service = services.start(db, kafka=kafka(broker, topic, fields=ticks.FIELDS), defaults=defaults).ready()
    service.until(lambda: query(db, "SELECT value FROM observations") == [(2,)], "the close")


def test_avro_from_confluents_serializer_waits_out_the_registry(broker, topic, services, db, web, tmp_path):
    types = {
        "ticker": "string",
        "day": {"type": "int", "logicalType": "date"},
        "close": ["null", {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}],
    }
    schema = {"type": "record", "name": "Close", "fields": [{"name": name, "type": t} for name, t in types.items()]}
    serialize = AvroSerializer(SchemaRegistryClient({"url": web.url}), json.dumps(schema))
    prices = monthly(bubbly().round(4), "a")
    expected = f"sqlite:///{tmp_path}/expected.db"
    bubblewatch.replay(prices, db=expected)
    rows = [{"ticker": "a", "day": day.date(), "close": Decimal(str(x))} for day, x in prices.items()]
    rows.append({"ticker": "a", "day": date(2000, 1, 1), "close": None})
    sent = [serialize(row, SerializationContext(topic, "value")) for row in rows]
    broker.create(topic)
    broker.send(topic, [*sent, b"\0\0\0\0\x63" + sent[0][5:], sent[0][:-2], None], key=b"a")
    web.script = [(404, {}, b"<html>"), (401, {}, b"{}")]
    web.default = (503, {}, b"")
    registry = {"url": web.url, "username": "u", "password": "${PASSWORD}"}
    source = kafka(
        broker, topic, fields={"series": "ticker", "time": "day", "value": "close"}, schema_registry=registry
    )
    service = services.start(db, kafka=source, environment={"PASSWORD": "hunter22"})
    service.until(lambda: "503" in service.get("/readyz").text, "the outage")
    assert handled(db) == 0
    assert web.requests[-1].headers["Authorization"] == "Basic dTpodW50ZXIyMg=="
    web.default = None
    service.ready().until(lambda: service.metrics()["tombstones_total",] == 1, "the messages")
    assert_same_results(db, expected)
    details = [detail for (detail,) in query(db, "SELECT detail FROM rejected ORDER BY id")]
    assert all(w in detail for w, detail in zip(("missing", "99 is unknown", "Avro schema"), details, strict=True))


def test_topics_files_and_urls_feed_one_service(broker, topic, services, db, web, tmp_path):
    for name in (topic, topic + "-b"):
        broker.create(name)
    broker.send(topic, messages("own", [1.0, 2.0]))
    broker.send(topic + "-b", [b'{"t": "1980-03-01", "p": "8"}'])
    web.files["/cpi.csv"] = b"date,x\n1980-01-01,2\n1980-02-01,4\n"
    (tmp_path / "rent.csv").write_text("date,x\n1980-01-01,3\n")
    other = {"topic": topic + "-b", "fields": SHORT | {"series": "'b'"}}
    services.once(
        db,
        kafka=kafka(broker, topic, topics=[other]),
        urls=[{"url": web.url + "/cpi.csv"}],
        files={"paths": "rent.csv"},
        series={"b": {"join": {"cpi": "cpi", "rent": "rent"}}},
    )
    assert dict(query(db, "SELECT name, observations FROM series")) == {"own": 2, "b": 1, "cpi": 2, "rent": 1}
    assert query(db, "SELECT inputs FROM history WHERE series = 'b'") == [('{"cpi": 4.0, "rent": 3.0}',)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            {
                "e": "trade",
                "E": 1709251200200,
                "s": "ABCUSD",
                "t": 12345,
                "p": "101.25",
                "q": "0.1",
                "T": 1709251200123,
            },
            ticks.FIELDS,
        ),
        (CHANGE, SHORT),
        (
            {"data": [{"instId": "A", "px": "1.5", "ts": "1709251200"}]},
            {"each": "data", "series": "instId", "time": "ts", "value": "px", "time_unit": "s"},
        ),
    ],
)
def test_peek_suggests_fields_that_work_and_leaves_no_trace(broker, topic, tmp_path, monkeypatch, content, expected):
    monkeypatch.chdir(tmp_path)
    broker.create(topic)
    broker.send(topic, [json.dumps(content).encode()] * 7)
    (found,) = as_json("peek", "--config", write_config(tmp_path / "c.toml", kafka=kafka(broker, topic)))["sources"]
    assert found["suggested"] == expected
    assert [m["offset"] for m in found["messages"]] == [2, 3, 4, 5, 6]
    assert "rejected" in found["messages"][0]["read"][0]
    shown = command(
        "peek", "--config", write_config(tmp_path / "c.toml", kafka=kafka(broker, topic, fields=expected))
    ).out
    assert "time 2024-03-01, value 1" in shown
    assert "[kafka.fields]" in shown
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]
    with closing(client(KafkaConsumer, broker.address, {}, group_id=topic)) as member:
        assert member.committed(TopicPartition(topic, 0)) is None


def test_lists_lose_no_good_row():
    fields = {"series": "join('-', [s, 'USD'])", "time": "t", "value": "p"}
    good, bad, _ = read([{"s": s, "t": "2024-03-01", "p": 1.5} for s in ("a", None, "c")], fields)
    assert good == ("a-USD", *MARCH[1:])
    assert "does not fit" in bad.detail
    many = [{"s": f"s{n}", "t": "2024-03-01", "p": 1.5, "x": "x" * 99} for n in range(1000)]
    assert read(many, SHORT | {"where": "s == 's7'"}) == [("s7", *MARCH[1:])]
    kraken = {"series": "[3]", "time": "$timestamp", "value": "to_number([1].c[0])"}
    assert read([7, {"c": ["1.5", "2"]}, "ticker", "a"], kraken) == [MARCH]
    assert "may be a date and clock" in read({"s": "a", "t": "202403011600", "p": 1}, SHORT)[0].detail


def test_other_topics_go_on_without_the_registry_and_a_bad_list_is_kept_once(broker, topic, services, db, web):
    for name in (topic, topic + "-avro"):
        broker.create(name)
    rows = json.dumps([{"s": "a", "t": "2024-03-01", "p": p} for p in ("x", "y", "z", 1.5)]).encode()
    broker.send(topic + "-avro", [b"\0\0\0\0\1\2a"])
    broker.send(topic, [rows])
    web.default = 503, {}, b""
    source = kafka(broker, topic, fields=SHORT, topics=[{"topic": topic + "-avro"}], schema_registry=web.url)
    service = services.start(db, kafka=source)
    service.until(lambda: "503" in service.get("/readyz").text and handled(db) == 4, "the other topic")
    payloads = [payload for (payload,) in query(db, "SELECT payload FROM rejected ORDER BY id")]
    assert [payload == rows.decode() for payload in payloads] == [True, False, False]
