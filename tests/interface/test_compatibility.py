"""What a release offered keeps working, and what it stored keeps opening. The files in stored/ never change."""

import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from interface import record, surface

import bubblewatch
from bubblewatch import threshold_cache
from bubblewatch.core.settings import Settings
from bubblewatch.core.thresholds.table import TableKey
from support.data import message
from support.feed import Feed
from support.service import as_json, query, refusal

STORED = Path(__file__).with_name("stored")
EXPECTED = json.loads((STORED / "expected-1.json").read_text())


def test_the_interface_is_as_recorded():
    now = surface.facts()
    recorded = set(surface.RECORD.read_text().splitlines())
    assert sorted(recorded - now) == [], "this breaks a released interface"
    assert sorted(now - recorded) == [], "record these: PYTHONPATH=tests python -m interface.surface"


@pytest.fixture
def schema():
    return 1


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, tmp_path, schema):
    if request.param == "sqlite":
        with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
            connection.executescript((STORED / f"sqlite-{schema}.sql").read_text())
        return f"sqlite:///{tmp_path}/a.db"
    server = request.getfixturevalue("postgres")
    url = server.new_database()
    dump = STORED / f"postgresql-{schema}.sql"
    psql = [server.bin / "psql", "-q", "-v", "ON_ERROR_STOP=1", "-f", dump, url.replace("+psycopg", "")]
    subprocess.run(psql, check=True, stdout=subprocess.DEVNULL)
    return url


def _assert_same_rows(url, rows_by_query):
    for sql, rows in rows_by_query.items():
        assert rows != []
        assert [list(row) for row in query(url, sql)] == rows


def test_a_released_database_opens_whole_and_carries_on(released):
    alerts = as_json("alerts", "--db", released)["alerts"]
    for alert, old in zip(alerts, EXPECTED["alerts"], strict=True):
        assert {name: alert[name] for name in old} == old
    _assert_same_rows(released, EXPECTED["queries"])
    assert as_json("status", "--db", released)["outbox"][0]["waiting"] == 1

    with closing(Feed(released, "kafka:prices:0", divide_by="rent")) as feed:
        assert feed.position.position == EXPECTED["position"]
        feed.send([message("Zürich", *row, rent=2.0) for row in EXPECTED["next"]])
    *_, end = as_json("alerts", "--db", released)["alerts"]
    assert end["kind"] == "end"
    assert end["cause"] == "reading"
    assert end["seq"] == len(alerts) + 1
    assert end["started"] == alerts[-1]["started"]
    assert end["bsadf"] == pytest.approx(EXPECTED["bsadf_at_end"], abs=1e-9)


@pytest.mark.parametrize("schema", [2, 3])
def test_a_database_with_notices_ticks_and_joins_opens_whole_and_carries_on(released, schema):
    expected = json.loads((STORED / f"expected-{schema}.json").read_text())
    alerts = zip(as_json("alerts", "--db", released)["alerts"], expected["alerts"], strict=True)
    assert all(alert.items() >= old.items() for alert, old in alerts)
    _assert_same_rows(released, expected["queries"])
    with closing(Feed(released, "kafka:prices:0", record.SECTIONS)) as feed:
        feed.send(
            [message("cpi", "2024-02-01", 2.0), message("trades", "2024-03-03T10:00:00Z", 1.0)]
        ).run_periodic_tasks()
    assert query(released, "SELECT value FROM observations WHERE series = 'trades' ORDER BY time") == [(6,), (7,)]


def test_a_newer_database_is_refused_and_left_untouched(released, services, tmp_path):
    def contents():
        positions = query(released, "SELECT * FROM positions")
        files = [path.read_bytes() for path in tmp_path.glob("a.db*")]
        return positions, files

    query(released, "UPDATE bubblewatch_version SET version_num = '9999'")
    before = contents()
    assert "newer bubblewatch" in refusal("status", "--db", released)
    assert "newer bubblewatch" in services.once(released, status=2, files={"paths": ["*.csv"]}).log
    assert contents() == before


def test_another_programs_database_is_refused(db):
    query(db, "CREATE TABLE alerts (mine TEXT)")
    assert "another program" in refusal("status", "--db", db)


def test_a_file_that_is_no_database_is_refused(tmp_path):
    path = tmp_path / "prices.db"
    path.write_text("date,price\n" * 100)
    assert "cannot open" in refusal("status", "--db", path)


def test_a_released_threshold_table_is_found_in_the_cache(tmp_path, monkeypatch):
    shutil.copytree(STORED / "thresholds", tmp_path / "thresholds")
    monkeypatch.setenv("BUBBLEWATCH_CACHE", str(tmp_path))
    settings = Settings.of(min_window=12, max_window=16, control_window=4)
    table = threshold_cache.table_for.__wrapped__(TableKey.of(settings))
    (file,) = (STORED / "thresholds").iterdir()
    assert (table.paths, table.seed, table.quantiles) == (400, 5, json.loads(file.read_text())["quantiles"])


@pytest.mark.parametrize("model", ["deflating", "markov", "markov-tvp"])
def test_a_released_fit_gives_the_same_estimates(model):
    readings = bubblewatch.replay(STORED / "prices.csv", model=STORED / f"{model}-1.json").readings
    np.testing.assert_allclose(readings.iloc[-10:, -1], EXPECTED["estimates"][model], rtol=0, atol=1e-6)


def test_an_upgrade_recomputes_the_series_whose_results_were_wrong_or_incomplete(services, receiver, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        connection.executescript((STORED / "sqlite-2-blind-spots.sql").read_text())
    db = f"sqlite:///{tmp_path}/a.db"
    old_alerts = query(db, "SELECT id, message FROM alerts ORDER BY number")
    (tmp_path / "new.csv").write_text("date,price\n2020-01-01,1\n")
    sections = {"files": {"paths": ["new.csv"]}, "webhooks": [{"url": receiver.url, "events": ["halt", "end"]}]}

    log = services.once(db, **sections).log
    recomputed = sorted(re.findall(r'corrects its results.*"series": "(\w+)"', log))
    assert recomputed == ["halt_then_bubble", "plain", "young_series"]  # "plain" has an open episode
    assert "recomputing" not in services.once(db, **sections).log
    states = {row["name"]: row for row in as_json("status", "--db", db)["series"]}
    assert states["halt_then_bubble"]["since"] == "2021-10-19"
    assert states["young_series"]["severity"] == "warning"
    assert query(db, "SELECT id, message FROM alerts ORDER BY number")[: len(old_alerts)] == old_alerts != []
    assert query(db, "SELECT series FROM notices WHERE kind = 'halt'") == [("halt_then_bubble",)]
    assert receiver.taken == []
