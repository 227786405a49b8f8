"""The manual's recipes for sources, with only their addresses changed. kafka/test_debezium.py runs Debezium's."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from support import ticks
from support.data import ROOT, bubbly, monthly
from support.service import kafka, query


def recipe_under(heading, page):
    """Return the first configuration that follows the heading."""
    _, section = (ROOT / "docs" / page).read_text().split(f"# {heading}\n")
    return tomllib.loads(re.search(r"^```toml\n(.*?)^```", section, re.S | re.M)[1])


TRADES = recipe_under("An exchange's trade stream", "guides/kafka.md")
FRED = recipe_under("FRED by URL, with CPI joined", "reference/feeds.md")
SPREADSHEET = recipe_under("A spreadsheet on a shared drive", "reference/feeds.md")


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
    assert stored(db, "ABCUSD") == ticks.closes(frame).tolist()
    assert query(db, "SELECT filtered FROM positions") == [(1,)]


def test_fred_with_cpi(web, services, db):
    both = pd.concat([monthly(bubbly(), "CSUSHPINSA"), monthly(np.arange(100.0, 260), "CPIAUCSL")], axis=1)
    for name in both:
        web.files[f"/{name}/fredgraph.csv"] = both[name].rename_axis("observation_date").to_csv().encode()
    urls = [u | {"url": re.sub(r".*(/fredgraph.*=(\w+))", web.url + r"/\2\1", u["url"])} for u in FRED["urls"]]
    services.once(db, **FRED | {"urls": urls})
    expected = bubblewatch.replay(both, column="CSUSHPINSA", divide_by="CPIAUCSL", asset="housing").readings["bsadf"]
    np.testing.assert_allclose(np.array(stored(db, "CSUSHPINSA", "bsadf"), float), expected, atol=1e-9)


def test_a_spreadsheet(services, db, tmp_path):
    (tmp_path / "risk").mkdir()
    panel = pd.concat([monthly(bubbly(seed), name) for seed, name in enumerate(("gold", "oil"))], axis=1)
    panel.to_excel(tmp_path / "risk" / "prices.xlsx", sheet_name="Prices")
    services.once(db, **SPREADSHEET)
    assert {name: stored(db, name) for name in panel} == panel.to_dict("list")
