"""Messages whose schema says how to read them."""

import base64
import io
import json
from datetime import date
from types import SimpleNamespace

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from bubblewatch.core.errors import Outage
from bubblewatch.core.records import Timestamp
from bubblewatch.core.settings import Settings
from bubblewatch.core.ticks import TradingHours
from bubblewatch.sources import peek
from bubblewatch.sources.config import KafkaConfig
from bubblewatch.sources.kafka.decode import native
from bubblewatch.sources.kafka.decode.decoder import decoders_of
from support.servers.web import Registry
from support.service import as_json, write_config

CONNECT = "org.apache.kafka.connect.data."
DEBEZIUM = "io.debezium.time."
FIELDS = {"series": "'a'", "time": "t", "value": "p"}
FLAT = {"series": "s", "time": "t", "value": "p"}
MARCH = date(2024, 3, 1).toordinal()
DAYS = 19783
NS = 1709312400 * 10**9  # 17:00 on that day
ROW = {"s": "a", "t": "2024-03-01", "p": 1.5, "volume": 900.0}
PACKED = base64.b64encode((150).to_bytes(2)).decode()
JSON_DATE = {"type": "integer", "title": DEBEZIUM + "Date", "connect.type": "int32"}
JSON_DECIMAL = {
    "type": "number",
    "title": CONNECT + "Decimal",
    "connect.type": "bytes",
    "connect.parameters": {"scale": "2"},
}
MANNERS = ["confluent", "strict", "guarded"]


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def avro_record(name, **types):
    return {"type": "record", "name": name, "fields": [{"name": field, "type": kind} for field, kind in types.items()]}


def json_object(**properties):
    return {"type": "object", "properties": properties}


def nullable(schema):
    return {"oneOf": [{"type": "null"}, schema]}


PRICE_FIRST = avro_record("a.Trade", t="string", p="double", volume="double")
VOLUME_FIRST = avro_record("a.Trade", t="string", volume="double", p="double")


def avro(schema, row):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, row)
    return stream.getvalue()


def prefix(entry):
    return b"\0" + entry["id"].to_bytes(4)


def guid(entry):
    return b"\1" + bytes.fromhex(entry["guid"].replace("-", ""))


def record(value, topic="ticks", key=None, **more):
    return SimpleNamespace(value=value, key=key, topic=topic, timestamp=1, partition=0, offset=0, **more)


def decoders(registry, fields=FIELDS, **more):
    section = {"bootstrap_servers": "127.0.0.1:1", "topics": ["ticks"], "schema_registry": registry and registry.url}
    return decoders_of(KafkaConfig(fields=fields, **section | more))


def read(registry, one, fields=FIELDS, **more):
    decoder = decoders(registry, fields, **more)[one.topic]
    decoder.prefetch_schemas([one])
    return decoder.read([one]).items


def values(items):
    """A rejection stands for itself, so that a failure shows its cause."""
    return [getattr(item, "value", item) for item in items]


def as_connect(_registry, name, time):
    schema = {"type": "struct", "fields": [{"field": "t", "name": name}]}
    return record(json.dumps({"schema": schema, "payload": {"t": time, "p": 1.5}}).encode())


def as_avro(registry, name, time):
    kind = "string" if type(time) is str else "long"
    mark = "connect.name" if "." in name else "logicalType"
    entry = registry.add("ticks-value", avro_record("Tick", t=["null", {"type": kind, mark: name}], p="double"))
    return record(prefix(entry) + avro(avro_record("Tick", t=["null", kind], p="double"), {"t": time, "p": 1.5}))


def as_json_schema(registry, name, time):
    kind = "string" if type(time) is str else "integer"
    return framed_json(registry, json_object(t=nullable({"type": kind, "title": name})), {"t": time, "p": 1.5})


def framed_json(registry, schema, row, references=None):
    entry = registry.add("ticks-value", schema, kind="JSON", references=references)
    return record(prefix(entry) + json.dumps(row).encode())


every_format = pytest.mark.parametrize("written", [as_connect, as_avro, as_json_schema])


@every_format
@pytest.mark.parametrize(
    ("name", "time", "moment"),
    [
        (CONNECT + "Date", DAYS, None),
        (CONNECT + "Timestamp", NS // 10**6, Timestamp(NS, False)),
        (DEBEZIUM + "Date", DAYS, None),
        (DEBEZIUM + "Timestamp", NS // 10**6, Timestamp(NS, True)),
        (DEBEZIUM + "MicroTimestamp", NS // 1000 + 1, Timestamp(NS + 1000, True)),
        (DEBEZIUM + "NanoTimestamp", NS + 1, Timestamp(NS + 1, True)),
        (DEBEZIUM + "IsoDate", "2024-03-01Z", None),
        (DEBEZIUM + "IsoTimestamp", "2024-03-01T17:00:00.0000001Z", Timestamp(NS + 100, True)),
        (DEBEZIUM + "ZonedTimestamp", "2024-03-01T18:00:00.000000001+01:00", Timestamp(NS + 1, False)),
    ],
)
def test_a_declared_time_wins_over_the_unit(registry, written, name, time, moment):
    items = read(registry, written(registry, name, time), FIELDS | {"time_unit": "s"})
    assert values(items) == [1.5]
    assert (items[0].day, items[0].moment) == (MARCH, moment)


@pytest.mark.parametrize("zone", ["", "local-"])
@pytest.mark.parametrize(("unit", "step"), [("millis", 10**6), ("micros", 1000), ("nanos", 1)])
def test_avros_timestamps(registry, zone, unit, step):
    (tick,) = read(registry, as_avro(registry, f"{zone}timestamp-{unit}", NS // step + 1), FIELDS | {"time_unit": "ns"})
    assert tick.moment == Timestamp(NS + step, bool(zone))


@every_format
def test_a_tick_after_hours_is_not_the_close(registry, written):
    ticks = read(registry, written(registry, DEBEZIUM + "NanoTimestamp", NS))
    assert TradingHours(Settings(frequency="daily", zone="America/New_York", close="16:00")).closes(ticks) == []


@every_format
@pytest.mark.parametrize("name", [CONNECT + "Time", DEBEZIUM + "NanoTime", DEBEZIUM + "MicroDuration"])
def test_a_time_without_a_date_is_rejected(registry, written, name):
    assert "has no date" in str(read(registry, written(registry, name, 3600 * 10**9)))


@every_format
def test_a_year_is_its_first_day(registry, written):
    (item,) = read(registry, written(registry, DEBEZIUM + "Year", 2024), FIELDS | {"time_unit": "d"})
    assert item.day == date(2024, 1, 1).toordinal()


@every_format
def test_an_infinite_time_matters_only_if_it_is_read(registry, written):
    one = written(registry, DEBEZIUM + "MicroTimestamp", 9223372036825200000)
    assert values(read(registry, one, FIELDS | {"time": "$timestamp"})) == [1.5]
    assert "out of range" in str(read(registry, one))


@every_format
def test_expressions_take_nanoseconds_for_numbers(registry, written):
    fields = FIELDS | {"where": f"t > `{NS}`", "time": "max([t])"}
    (tick,) = read(registry, written(registry, DEBEZIUM + "NanoTimestamp", NS + 1), fields)
    assert tick.moment.ns == NS + 1


@pytest.mark.parametrize("value", ["p[0]", "to_number(p[0])", "v[0]", "to_number(v[0])", "c"])
def test_avro_decimals_in_unions_and_arrays(registry, value):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    variable = avro_record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
    schema = avro_record(
        "Row",
        t="string",
        p={"type": "array", "items": ["null", decimal]},
        v={"type": "array", "items": ["null", variable]},
        c=["null", {"type": "bytes", "connect.name": CONNECT + "Decimal", "connect.parameters": {"scale": "1"}}],
    )
    row = ROW | {"p": [(150).to_bytes(2)], "v": [{"scale": 1, "value": b"\x0f"}], "c": b"\x0f"}
    one = record(prefix(registry.add("ticks-value", schema)) + avro(schema, row))
    assert values(read(registry, one, FIELDS | {"value": value})) == [1.5]


@pytest.mark.parametrize(("prices", "value"), [({"bid": PACKED}, "p.bid"), ([[7, PACKED]], "p[0][1]")])
def test_connect_decimals_in_maps(prices, value):
    decimal = {"type": "bytes", "name": CONNECT + "Decimal", "parameters": {"scale": "2"}}
    schema = {"type": "struct", "fields": [{"field": "p", "type": "map", "values": decimal}]}
    one = record(json.dumps({"schema": schema, "payload": ROW | {"p": prices}}).encode())
    assert values(read(None, one, FIELDS | {"value": value})) == [1.5]


@pytest.mark.parametrize("manner", MANNERS)
def test_one_id_in_two_contexts(registry, manner):
    registry.manner = manner
    schemas = {"ticks": PRICE_FIRST, "other": VOLUME_FIRST}
    registry.add("ticks-value", PRICE_FIRST)
    registry.add(":.b:other-value", VOLUME_FIRST)
    for topic, decoder in decoders(registry, topics=list(schemas)).items():
        one = record(b"\0\0\0\0\1" + avro(schemas[topic], ROW), topic)
        assert values(decoder.read([one, one]).items) == [1.5, 1.5]
    assert registry.requests == [f"/schemas/ids/1?subject={topic}-value" for topic in schemas]


def test_a_key_has_its_own_subject(registry):
    key_schema = avro_record("Key", id="string")
    key = prefix(registry.add(":.b:ticks-key", key_schema)) + avro(key_schema, {"id": "gold"})
    value = prefix(registry.add("ticks-value", PRICE_FIRST)) + avro(PRICE_FIRST, ROW)
    assert decoders(registry)["ticks"].key(record(value, key=key)) == {"id": "gold"}


@pytest.mark.parametrize("manner", MANNERS)
def test_a_subject_named_after_the_record(registry, manner, caplog):
    registry.manner = manner
    one = record(prefix(registry.add("a.Trade", PRICE_FIRST)) + avro(PRICE_FIRST, ROW))
    assert values(read(registry, one)) == [1.5]
    assert "context" not in caplog.text


@pytest.mark.parametrize("manner", ["confluent", "strict"])
def test_a_guess_among_contexts_is_logged(registry, manner, caplog):
    registry.manner = manner
    registry.add(":.b:a.Trade", VOLUME_FIRST)
    one = record(prefix(registry.add("a.Trade", PRICE_FIRST)) + avro(PRICE_FIRST, ROW))
    assert values(read(registry, one)) == [1.5]
    assert "schema_context" in caplog.text


def test_a_refused_subject_is_not_guessed_among_contexts(registry):
    registry.manner = "guarded"
    registry.add("a.Trade", PRICE_FIRST)
    one = record(prefix(registry.add(":.b:a.Trade", VOLUME_FIRST)) + avro(VOLUME_FIRST, ROW))
    with pytest.raises(Outage, match="refuses the subject ticks-value"):
        read(registry, one)


@pytest.mark.parametrize("manner", MANNERS)
def test_a_stated_context_settles_it(registry, manner):
    registry.manner = manner
    registry.add("a.Trade", PRICE_FIRST)
    registry.add(":.b:a.Trade", VOLUME_FIRST)
    stated = {"url": registry.url, "context": "b"}
    found = decoders(registry, schema_registry=stated, topics=["ticks", {"topic": "other", "schema_context": "."}])
    for topic, schema in {"ticks": VOLUME_FIRST, "other": PRICE_FIRST}.items():
        assert values(found[topic].read([record(b"\0\0\0\0\1" + avro(schema, ROW), topic)]).items) == [1.5]


@pytest.mark.parametrize("manner", ["confluent", "strict"])
@pytest.mark.parametrize("named_by", ["prefix", "guid"])
def test_references_stay_in_their_context(registry, manner, named_by):
    registry.manner = manner
    outer = avro_record("Event", trade="a.Trade")
    registry.add("trade", PRICE_FIRST)
    registry.add("other-value", outer, references={"a.Trade": "trade"})
    registry.add(":.b:trade", VOLUME_FIRST)
    entry = registry.add(":.b:ticks-value", outer, references={"a.Trade": "trade"})
    body = avro(VOLUME_FIRST, ROW)
    one = record(body, headers=[("__value_schema_id", guid(entry))])
    if named_by == "prefix":
        one = record(prefix(entry) + body)
    assert values(read(registry, one, FIELDS | {"time": "trade.t", "value": "trade.p"})) == [1.5]


@pytest.mark.parametrize("branch", ["a.Trade", "a.Quote"])
def test_a_union_of_references(registry, branch):
    quote = avro_record("a.Quote", p="double", t="string")
    registry.add("trade", PRICE_FIRST)
    registry.add("quote", quote)
    entry = registry.add("ticks-value", ["a.Trade", "a.Quote"], references={"a.Trade": "trade", "a.Quote": "quote"})
    assert values(read(registry, record(prefix(entry) + avro([PRICE_FIRST, quote], (branch, ROW))))) == [1.5]


def with_headers(registry):
    """Each part starts with a zero byte, for the first branch of a union, and so looks as if it had a prefix."""
    client = SchemaRegistryClient({"url": registry.url})
    options = {"schema.id.serializer": header_schema_id_serializer, "subject.name.strategy.type": "TOPIC"}
    schemas = {
        "key": avro_record("Key", id=["string", "null"]),
        "value": avro_record("Tick", t=["string", "null"], p="double"),
    }
    headers = [("trace", b"1")]
    parts = {}
    for part, schema in schemas.items():
        serialize = AvroSerializer(client, json.dumps(schema), conf=options)
        parts[part] = serialize(ROW | {"id": "gold"}, SerializationContext("ticks", part, headers))
    return record(**parts, headers=headers)


def test_guids_in_headers(registry):
    items = read(registry, with_headers(registry), FIELDS | {"series": "$key.id"})
    assert values(items) == [1.5]
    assert items[0].series == "gold"


@pytest.mark.parametrize("fields", [None, {}])
def test_an_id_in_the_header_of_json(registry, fields):
    entry = registry.add("ticks-value", json_object(time=JSON_DATE, value=JSON_DECIMAL), kind="JSON")
    body = json.dumps({"series": "a", "time": DAYS, "value": PACKED}).encode()
    assert values(read(registry, record(body, headers=[("__value_schema_id", prefix(entry))]), fields)) == [1.5]


@pytest.mark.parametrize(("header", "words"), [(b"\1short", "holds neither"), (b"\1" * 17, "unknown to the registry")])
def test_a_bad_header_is_rejected(registry, header, words):
    assert words in str(read(registry, record(b"\2a", headers=[("__value_schema_id", header)])))


@pytest.mark.parametrize("fields", [None, FIELDS])
def test_without_a_registry_a_header_stops_only_avro(fields):
    headers = [("__value_schema_id", b"\1" * 17)]
    plain = json.dumps(ROW | {"series": "a", "time": "2024-03-01", "value": 1.5}).encode()
    assert values(read(None, record(plain, headers=headers), fields)) == [1.5]
    assert "set schema_registry" in str(read(None, record(b"\2a", headers=headers), fields))


@pytest.mark.parametrize("price", [PACKED, 1.5, "1.5", {"scale": 2, "value": PACKED}])
def test_a_json_schema_with_references(registry, price):
    row = json_object(t={"$ref": "#/definitions/day"}, p=nullable(JSON_DECIMAL), next={"$ref": "#"})
    registry.add("row", row | {"definitions": {"day": JSON_DATE}}, kind="JSON")
    change = {"op": "c", "before": None, "after": {"t": DAYS, "p": price, "next": {"t": DAYS}}}
    schema = json_object(before=nullable({"$ref": "row.json"}), after=nullable({"$ref": "row.json"}))
    items = read(registry, framed_json(registry, schema, change, {"row.json": "row"}), FIELDS | {"time": "next.t"})
    assert values(items) == [1.5]
    assert items[0].day == MARCH


def test_a_json_schema_with_a_list_of_several_kinds(registry):
    trade = json_object(t=JSON_DATE, p=JSON_DECIMAL, volume={})
    quote = json_object(t=JSON_DATE, p=JSON_DECIMAL | {"connect.parameters": {"scale": "1"}}, ask={})
    rows = [{"t": DAYS, "p": PACKED, "volume": 1}, {"t": DAYS, "p": PACKED, "ask": 1}]
    one = framed_json(registry, {"type": "array", "items": {"oneOf": [trade, quote]}}, rows)
    assert values(read(registry, one)) == [1.5, 15]


def test_a_json_schema_that_declares_nothing_of_use(registry):
    schema = json_object(
        t={"title": "date"}, p={"$ref": "absent.json"}, loop={"$ref": "#/properties/loop"}, d=JSON_DATE
    )
    (item,) = read(registry, framed_json(registry, schema, {"t": NS, "p": 1.5, "loop": 1}))
    assert item.moment == Timestamp(NS, False)


def test_peek_reads_headers(registry, tmp_path, monkeypatch):
    monkeypatch.setattr(peek, "latest_records", lambda *_: [with_headers(registry)])
    kafka = {"bootstrap_servers": "127.0.0.1:1", "topic": "ticks", "schema_registry": registry.url, "fields": FIELDS}
    (found,) = as_json("peek", "--config", write_config(tmp_path / "c.toml", kafka=kafka))["sources"]
    assert found["suggested"].get("value") == "p"
    assert found["messages"][0]["read"][0]["value"] == 1.5


@pytest.mark.parametrize("payload", [json.dumps({"op": "c", "after": ROW}).encode(), b'{"s": "a"}', b"{"])
def test_a_message_is_parsed_once(monkeypatch, payload):
    calls = []
    parse_json = native.parse_json
    monkeypatch.setattr(native, "parse_json", lambda data: calls.append(data) or parse_json(data))
    read(None, record(payload), FLAT)
    assert calls == [payload]
