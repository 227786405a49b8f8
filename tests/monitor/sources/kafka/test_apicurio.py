"""A real schema registry, written to by confluent-kafka's serializers."""

import json
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from support.real import assert_equals_replay, state_prices
from support.servers.connect import Apicurio
from support.service import kafka, query

FIELDS = [
    {"name": "state", "type": "string"},
    {"name": "day", "type": {"type": "int", "logicalType": "date"}},
    {"name": "index", "type": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 2}},
]


@pytest.mark.database("sqlite")
def test_avro_is_read_across_a_change_of_schema(apache, topic, services, db, tmp_path):
    rows = [
        {"state": state, "day": day.date(), "index": Decimal(str(value)), "source": "FHFA"}
        for (day, state), value in state_prices().stack().items()
    ]
    versions = [FIELDS, [{"name": "source", "type": "string", "default": ""}, *FIELDS]]
    with Apicurio(tmp_path) as registry:
        payloads = []
        for fields, part in zip(versions, (rows[:1000], rows[1000:]), strict=True):
            schema = json.dumps({"type": "record", "name": "Price", "fields": fields})
            serialize = AvroSerializer(SchemaRegistryClient({"url": registry.url}), schema)
            payloads += [serialize(row, SerializationContext(topic, "value")) for row in part]
        unknown_schema = b"\0\0\0\0\x63" + payloads[0][5:]
        apache.create(topic)
        apache.send(topic, [*payloads, unknown_schema])
        fields = {"series": "state", "time": "day", "value": "index"}
        source = kafka(apache, topic, fields=fields, schema_registry=registry.url)
        services.once(db, kafka=source, defaults={"frequency": "quarterly"})

    assert_equals_replay(db, state_prices())
    ((detail,),) = query(db, "SELECT detail FROM rejected")
    assert "99 is unknown to the registry" in detail
