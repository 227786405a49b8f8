"""The recipes of docs/feeds.md, with only their addresses changed."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from support import ticks
from support.data import ROOT, bubbly, monthly
from support.service import kafka, query

TRADES, DEBEZIUM, FRED, SPREADSHEET = map(
    tomllib.loads, re.findall(r"^```toml\n(.*?)^```", (ROOT / "docs" / "feeds.md").read_text(), re.S | re.M)
)


@pytest.fixture
def db(tmp_path):
    return f"sqlite:///{tmp_path}/a.db"


def stored(db, name, column="value"):
    return [x for (x,) in query(db, f"SELECT {column} FROM readings WHERE series = '{name}' ORDER BY time")]


def through_kafka(recipe, sent, broker, topic, services, db):
    broker.create(topic)
    broker.send(topic, sent, key=b"k")
    services.once(db, **recipe | {"kafka": recipe["kafka"] | kafka(broker, topic)})


def test_a_trade_stream(broker, topic, services, db):
    frame = ticks.trades(10)
    through_kafka(TRADES, [b'{"result": null}', *ticks.payloads(frame)], broker, topic, services, db)
    assert stored(db, "ABCUSD") == ticks.closes(frame).tolist() and query(db, "SELECT filtered FROM positions") == [
        (1,)
    ]


def test_a_debezium_table(broker, topic, services, db):
    rows = [{"ticker": "a", "day": 19783 + day, "close": close} for day, close in ((0, "1.5"), (1, "9"), (1, "2.5"))]
    changes = [{"before": None, "after": row, "op": op} for row, op in zip(rows, "rcu", strict=True)]
    changes.append({"before": rows[0], "after": None, "op": "d"})
    through_kafka(DEBEZIUM, [*(json.dumps(change).encode() for change in changes), None], broker, topic, services, db)
    assert stored(db, "a") == [1.5, 2.5] and query(db, "SELECT tombstones FROM positions") == [(2,)]


def test_fred_with_cpi(web, services, db):
    both = pd.concat([monthly(bubbly(), "CSUSHPINSA"), monthly(np.arange(100.0, 260), "CPIAUCSL")], axis=1)
    for name in both:
        web.files[f"/{name}/fredgraph.csv"] = both[name].rename_axis("observation_date").to_csv().encode()
    urls = [u | {"url": re.sub(r".*(/fredgraph.*=(\w+))", web.url + r"/\2\1", u["url"])} for u in FRED["urls"]]
    services.once(db, **FRED | {"urls": urls})
    expected = bubblewatch.replay(both, column="CSUSHPINSA", divide_by="CPIAUCSL").readings["bsadf"]
    np.testing.assert_allclose(np.array(stored(db, "CSUSHPINSA", "bsadf"), float), expected, atol=1e-9)


def test_a_spreadsheet(services, db, tmp_path):
    (tmp_path / "risk").mkdir()
    panel = pd.concat([monthly(bubbly(seed), name) for seed, name in enumerate(("gold", "oil"))], axis=1)
    panel.to_excel(tmp_path / "risk" / "prices.xlsx", sheet_name="Prices")
    services.once(db, **SPREADSHEET)
    assert {name: stored(db, name) for name in panel} == panel.to_dict("list")
