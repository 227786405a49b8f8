"""The manual's Debezium recipe, end to end: PostgreSQL, Kafka Connect, four partitions and the service."""

import json
import re
import tomllib
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import make_url

import bubblewatch
from support.data import ROOT
from support.real import assert_equals_replay, assert_same_readings, state_prices
from support.servers import Postgres, free_port
from support.servers.connect import Connect
from support.service import as_json, handled, kafka, query

RECIPE = (ROOT / "docs" / "guides" / "kafka.md").read_text().partition("## A Debezium table")[2].partition("\n## ")[0]
TABLE = re.search(r"```sql\n(.*?)```", RECIPE, re.S)[1]
CONNECTOR = json.loads(re.search(r"```json\n(.*?)```", RECIPE, re.S)[1])["config"]
SERVICE = tomllib.loads(re.search(r"```toml\n(.*?)```", RECIPE, re.S)[1])

NO_SCHEMAS = {
    "key.converter.schemas.enable": "false",
    "value.converter.schemas.enable": "false",
}
FLATTENED = {"transforms": "flatten", "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState"}
REWRITTEN_DELETES = {"transforms.flatten.delete.tombstone.handling.mode": "rewrite"}
# What each adds to the connector's settings, and to the service's fields.
VARIANTS = {
    "as documented": ({}, {}),
    "without schemas": (NO_SCHEMAS, {"time_unit": "d", "decimal_scale": 4}),
    "without schemas, decimals as text": (NO_SCHEMAS | {"decimal.handling.mode": "string"}, {"time_unit": "d"}),
    "flattened": (FLATTENED, {}),
    "flattened, without schemas": (FLATTENED | REWRITTEN_DELETES | NO_SCHEMAS, {"time_unit": "d", "decimal_scale": 4}),
}


@pytest.fixture(scope="session")
def connect(apache, tmp_path_factory):
    with Connect(tmp_path_factory.mktemp("connect"), apache) as worker:
        yield worker


@pytest.fixture(scope="session")
def market_server():
    with closing(Postgres(free_port())) as server:
        yield server


class Market:
    """The recipe's table, and a connector that follows it."""

    def __init__(self, server, connect, name):
        self._server = server
        self._connect = connect
        self._name = name
        self._database = make_url(server.new_database()).database
        self.sql = psycopg.connect(
            host="127.0.0.1", port=server.port, user="postgres", dbname=self._database, autocommit=True
        )
        self.sql.execute(TABLE)

    def insert(self, prices):
        rows = [(state, day.date(), value) for (day, state), value in prices.stack().items()]
        with self.sql.transaction():
            self.sql.cursor().executemany("INSERT INTO closes VALUES (%s, %s, %s)", rows)

    def follow(self, config):
        own = {
            "database.hostname": "127.0.0.1",
            "database.port": self._server.port,
            "database.user": "postgres",
            "database.dbname": self._database,
            "topic.prefix": self._name,
            "slot.name": self._database,
            "poll.interval.ms": 50,
        }
        self._connect.add(self._name, config | own)

    def wait_for(self, service, db, count):
        service.until(lambda: self._connect.check(self._name) or handled(db) >= count, f"{count} messages")

    def close(self):
        self.sql.close()
        self._connect.remove(self._name)


@pytest.fixture
def market(market_server, connect, topic):
    with closing(Market(market_server, connect, topic)) as made:
        yield made


def start(services, db, broker, prefix, fields=None):
    topic = SERVICE["kafka"]["topic"].replace(CONNECTOR["topic.prefix"], prefix)
    options = {"session_timeout_ms": 3000, "max_poll_records": 20}
    source = kafka(broker, topic, options, fields=SERVICE["kafka"]["fields"] | (fields or {}))
    return services.start(db, kafka=source, defaults=SERVICE["defaults"] | {"frequency": "quarterly"})


def notices(db):
    return [source["notice"] for source in as_json("status", "--db", db)["sources"] if source["notice"]]


@pytest.mark.database("postgresql")
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_gives_replays_results(apache, market, topic, services, db, variant):
    settings, fields = VARIANTS[variant]
    prices = state_prices()
    market.insert(prices[:130].iloc[::-1])  # a table's own order is no order of time
    market.follow(CONNECTOR | settings)
    service = start(services, db, apache, topic, fields)
    market.wait_for(service, db, prices[:130].size)
    market.insert(prices[130:])
    market.wait_for(service, db, prices.size)
    assert_equals_replay(db, prices)
    assert len(query(db, "SELECT DISTINCT source FROM series")) > 1

    market.sql.execute("DELETE FROM closes WHERE ticker = 'ca' AND day = '1990-01-01'")
    market.sql.execute("UPDATE closes SET close = 123.4567 WHERE ticker = 'ca' AND day = '1991-01-01'")
    service.until(lambda: query(db, "SELECT new_value FROM revisions") == [(123.4567,)], "the update")
    prices.loc["1991-01-01", "ca"] = 123.4567
    assert_same_readings(db, bubblewatch.replay(prices))
    assert query(db, "SELECT sum(tombstones) FROM positions")[0][0] >= 1
    assert query(db, "SELECT detail FROM rejected") == []
    assert notices(db) == []


@pytest.mark.database("postgresql")
def test_a_table_gives_replays_results_across_kill_9_of_the_service_and_of_the_broker(
    own_apache, market_server, topic, services, db, tmp_path
):
    prices = state_prices()
    with Connect(tmp_path, own_apache) as connect, closing(Market(market_server, connect, topic)) as market:
        market.insert(prices[:100])
        market.follow(CONNECTOR)
        service = start(services, db, own_apache, topic)
        market.wait_for(service, db, 100)
        service.kill()
        service = start(services, db, own_apache, topic)
        market.wait_for(service, db, prices[:100].size)
        market.insert(prices[100:150])
        market.wait_for(service, db, prices[:101].size)
        own_apache.kill()
        market.insert(prices[150:])
        own_apache.start()
        service.until(lambda: query(db, "SELECT count(*) FROM observations") == [(prices.size,)], "every price")
    assert_equals_replay(db, prices)


@pytest.mark.database("sqlite")
def test_the_default_key_is_reported_for_its_order_and_not_for_compaction(apache, market, topic, services, db):
    prices = state_prices()
    market.insert(prices)
    by_primary_key = {name: value for name, value in CONNECTOR.items() if name != "message.key.columns"}
    market.follow(by_primary_key | {"topic.creation.default.cleanup.policy": "compact"})
    service = start(services, db, apache, topic)
    market.wait_for(service, db, prices.size)
    assert service.stop() == 0
    assert "compacted" not in service.log
    (notice,) = notices(db)
    assert "lies on several partitions" in notice
    assert_same_readings(db, bubblewatch.replay(prices))


@pytest.mark.database("sqlite")
def test_decimals_without_their_scale_are_rejected_with_the_remedy(apache, market, topic, services, db):
    prices = state_prices()[::20]
    market.insert(prices)
    market.follow(CONNECTOR | NO_SCHEMAS)
    service = start(services, db, apache, topic, {"time_unit": "d"})
    market.wait_for(service, db, prices.size)
    details = [detail for (detail,) in query(db, "SELECT detail FROM rejected")]
    assert len(details) == prices.size
    assert all("decimal_scale" in detail for detail in details)
