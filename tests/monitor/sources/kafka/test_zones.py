"""Midnight UTC is a bare date in every zone, unless it is a tick's time."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

import bubblewatch
from support.data import bubbly
from support.service import as_json, kafka, query, write_config

pytestmark = pytest.mark.database("sqlite")
NEW_YORK = "America/New_York"
MIDNIGHT_MS = int(datetime(2024, 3, 1, tzinfo=UTC).timestamp() * 1000)
TIMESTAMP = {"field": "time", "type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"}


def row(series, time):
    return {"series": series, "time": time, "value": 1.5}


MARCH = [
    row("iso", "2024-03-01T00:00:00Z"),
    row("offset", "2024-02-29T19:00:00-05:00"),
    row("epoch", MIDNIGHT_MS),
    {"schema": {"type": "struct", "fields": [TIMESTAMP]}, "payload": row("connect", MIDNIGHT_MS)},
]


def test_a_message_at_midnight_utc_keeps_its_date(broker, topic, services, db, tmp_path):
    contents = [*MARCH, row("later", "2024-03-01T00:00:01Z"), row("tick", "2024-03-01T00:00:00Z")]
    broker.create(topic)
    broker.send(topic, [json.dumps(content).encode() for content in contents])
    sections = {
        "kafka": kafka(broker, topic, fields={}),
        "defaults": {"zone": NEW_YORK},
        "series": {"tick": {"ticks": True, "frequency": "daily"}},
    }
    services.once(db, **sections)
    march = dict.fromkeys(["iso", "offset", "epoch", "connect"], "2024-03-01")
    assert dict(query(db, "SELECT series, time FROM observations")) == march | {"later": "2024-02-29"}
    assert query(db, "SELECT series, time FROM pending") == [("tick", "2024-02-29")]

    (source,) = as_json("peek", "--config", write_config(tmp_path / "c.toml", **sections), "--count", 9)["sources"]
    shown = {read["series"]: read["time"] for message in source["messages"] for read in message["read"]}
    assert shown == march | {"later": "2024-02-29", "tick": f"2024-02-29 19:00:00 {NEW_YORK}"}


@pytest.mark.parametrize("form", ["iso", "epoch"])
def test_a_file_of_midnights_in_utc_keeps_its_dates(services, db, tmp_path, form):
    months = pd.date_range("2010-01-01", periods=60, freq="MS", tz="UTC")
    times = [month.isoformat() if form == "iso" else int(month.timestamp()) for month in months]
    pd.DataFrame({"time": times, "price": bubbly()[:60]}).to_csv(tmp_path / "a.csv", index=False)
    expected = months.strftime("%Y-%m-%d").tolist()
    (series,) = bubblewatch.replay(tmp_path / "a.csv", zone=NEW_YORK).to_dict()["series"]
    assert [reading["time"] for reading in series["readings"]] == expected
    services.once(db, files={"paths": ["a.csv"]}, defaults={"zone": NEW_YORK})
    assert [day for (day,) in query(db, "SELECT time FROM observations ORDER BY time")] == expected


def test_among_other_hours_midnight_utc_is_the_evening_before(tmp_path):
    hours = pd.date_range("2024-01-01T06:00", periods=4 * 130 + 4, freq="6h", tz="UTC")
    prices = pd.Series(bubbly(0, len(hours), ()), hours.rename("time"), name="price")
    prices.to_csv(tmp_path / "a.csv")
    result = bubblewatch.replay(tmp_path / "a.csv", zone=NEW_YORK, resample="daily")
    assert result.readings["value"].tolist() == prices[prices.index.hour == 0].tolist()
