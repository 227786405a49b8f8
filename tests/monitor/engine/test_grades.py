"""Watches, warnings and collapses: without look-ahead, and the same live as in a replay."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bubblewatch
from bubblewatch.engine.series import Series
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.migrations.regrade import grade_episodes
from support.data import (
    LONG_DAILY,
    OIL,
    US_STATES,
    bubbly,
    case_id,
    frame,
    message,
    messages,
    month,
    monthly,
    price_file,
)
from support.feed import Feed, fed
from support.service import as_json, query

GRADES = ("severity", "escalated", "rise", "robust_p_value")


def replayed(prices, **options):
    return bubblewatch.replay(prices, **options).to_dict()["series"][0]


@pytest.mark.parametrize(
    ("source", "column", "years", "large"),
    [
        (LONG_DAILY, "price", 2, 1.0),
        (US_STATES, "ca", 5, 0.5),
        ("nasdaq_daily.csv", "close", 2, 1.0),
        ("house_prices_quarterly.csv", "ireland", 5, 0.5),
    ],
    ids=case_id,
)
def test_grades_follow_their_definition_on_real_prices(source, column, years, large):
    prices = frame(source)[column]
    rise = prices / prices.asof(prices.index - pd.DateOffset(years=years)).to_numpy() - 1
    robust = bubblewatch.replay(prices, statistic="robust").readings.set_index("time")["p_value"]
    result = bubblewatch.replay(prices)
    times = [*result.alerts["time"], pd.Timestamp.max]
    for (_, episode), onset, end in zip(result.episodes.iterrows(), times[::2], times[1::2], strict=False):
        span = (prices.index >= onset) & (prices.index < end)
        assert episode["robust_p_value"] == pytest.approx(robust[span].min(), rel=1e-6)
        if episode["direction"] == "up":
            large_ones = prices.index[span & (rise >= large)]
            assert episode["rise"] == pytest.approx(rise[span].max())
            assert episode["severity"] == ("warning" if len(large_ones) else "watch")
            assert episode["escalated"] is pd.NaT if large_ones.empty else episode["escalated"] == large_ones[0]
    assert "warning" in set(result.episodes["severity"])
    assert (
        result.notices.query("kind == 'escalation'")["time"].tolist() == result.episodes["escalated"].dropna().tolist()
    )


def test_month_ends_measure_the_rise_as_month_starts_do():
    starts = monthly(bubbly())
    ends = starts.set_axis(starts.index + pd.offsets.MonthEnd(0))
    assert [e["rise"] for e in replayed(ends)["episodes"]] == [e["rise"] for e in replayed(starts)["episodes"]] != []


@settings(max_examples=25)
@given(st.integers(0, 50), st.integers(40, 199), st.sampled_from(["warn", "mend"]), st.integers(1, 3))
def test_cutting_the_data_short_changes_nothing_before_the_cut(seed, cut, jumps, confirm):
    prices = monthly(bubbly(seed, 200, ((50, 80), (130, 158))))
    whole, part = (replayed(p, jumps=jumps, confirm=confirm, large_rise=0.5) for p in (prices, prices[:cut]))
    for table in ("alerts", "notices"):
        assert part[table] == [row for row in whole[table] if row["time"] < month(cut)]
    assert "escalation" in {notice["kind"] for notice in whole["notices"]}


@pytest.mark.parametrize("seed", range(3))
def test_the_service_agrees_with_replay_across_restarts_and_revisions(db, seed):
    prices = bubbly(seed, 160, ((50, 80), (130, 160)))
    final = messages("price", prices)
    expected = replayed(monthly(prices), large_rise=0.5)
    for begin in range(0, 160, 11):
        fed(db, final[begin : begin + 11], 4, large_rise=0.5)

    def check():
        stored = query(db, "SELECT kind, CAST(time AS TEXT), message FROM notices")
        assert sorted(stored) == sorted((n["kind"], n["time"], n["message"]) for n in expected["notices"])
        (status,) = as_json("status", "--db", db)["series"]
        episode = expected["episodes"][-1]
        assert {name: status[name] for name in GRADES} == pytest.approx({name: episode[name] for name in GRADES})

    check()
    assert as_json("alerts", "--db", db)["alerts"] == [pytest.approx(alert) for alert in expected["alerts"]]
    for t in (70, 131, 152):
        fed(db, [message("price", t, prices[t] * 1.6)], large_rise=0.5)
        fed(db, [final[t]], large_rise=0.5)
        check()


@pytest.mark.parametrize(
    ("source", "folder", "column", "first", "last"),
    [
        ("price_to_rent_quarterly.csv", "panels", "us", "2006", "2008"),
        ("nasdaq_monthly.csv", "clean", "close", "2000", "2001"),
    ],
)
def test_collapse_dates_the_famous_turns_before_the_end_alert(source, folder, column, first, last):
    found = replayed(frame(source, folder)[column])
    turn = next(row["time"] for row in found["notices"] if row["kind"] == "collapse" and row["time"] > "2000")
    end = next(row["time"] for row in found["alerts"] if row["kind"] == "end" and row["time"] > "2000")
    assert first < turn < min(last, end)


def test_collapse_dates_the_turn_of_oil_before_the_end_alert():
    prices = frame(OIL)["price"]
    found = replayed(prices, transform="level")
    peak = str(prices.idxmax().date())
    turn = next(row["time"] for row in found["notices"] if row["kind"] == "collapse" and row["time"] > "2008")
    end = next(row["time"] for row in found["alerts"] if row["kind"] == "end" and row["time"] > "2008")
    assert peak < turn < end


def test_the_sentence_gives_the_rise_and_whether_it_is_explained():
    *_, end = (alert for alert in replayed(monthly(bubbly()))["alerts"] if alert["direction"] == "up")
    assert f"graded warning, has ended. At its largest, the rise was {end['rise']:.0%}" in end["message"]
    assert f"since {end['rise_since']}." in end["message"]
    assert end["message"].endswith(f"confirmed the episode at its strongest (p < 0.01, dated {end['robust_p_time']}).")
    unchecked = replayed(monthly(bubbly()), robust_check=False)["alerts"]
    assert unchecked
    assert not any(alert["robust_p_value"] or "robust" in alert["message"] for alert in unchecked)


def test_a_held_onset_brings_its_escalation_and_past_episodes_stay_silent(services, receiver, tmp_path):
    files = {"paths": [price_file(tmp_path, bubbly(0, 160, ((50, 80), (130, 160))))]}
    hook = {"url": receiver.url, "events": ["onset", "end", "escalation", "collapse"]}
    services.once(f"sqlite:///{tmp_path}/a.db", files=files, webhooks=[hook])
    assert [(event["kind"], event["time"] > month(125)) for event in receiver.taken] == [
        ("onset", True),
        ("escalation", True),
    ]


def test_a_first_release_database_gains_grades_for_its_open_episode(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        connection.executescript((Path(__file__).parents[2] / "interface" / "stored" / "sqlite-1.sql").read_text())
    url = f"sqlite:///{tmp_path}/a.db"
    (status,) = as_json("status", "--db", url)["series"]
    rows = query(url, "SELECT time, value, inputs ->> 'rent' FROM observations ORDER BY time")
    episode = replayed(pd.DataFrame(rows, columns=["time", "price", "rent"]), divide_by="rent")["episodes"][-1]
    assert {name: status[name] for name in GRADES} == pytest.approx({name: episode[name] for name in GRADES})
    assert status["severity"]
    assert status["rise"] > 0
    assert np.isfinite(status["robust_p_value"])
    with closing(Feed(url, divide_by="rent")) as feed:
        ((stored, history),) = feed.store.load([status["name"]])
        series = Series.restore(SeriesConfig(stored.settings), stored, history)
        assert series.open_episode.rise == status["rise"]


def test_an_upgrade_finds_and_grades_the_past_episodes(db):
    fed(db, messages("a", bubbly(0, 260, [(60, 90), (200, 225)])))
    past = "SELECT * FROM past_episodes ORDER BY time"
    expected = query(db, past)
    query(db, "DELETE FROM past_episodes")
    with closing(Database(db).open()) as database, database.writing() as connection:
        grade_episodes(connection)
    assert len(expected) >= 2
    assert any(row[6] for row in expected)
    for found, wanted in zip(query(db, past), expected, strict=True):
        assert found[:7] == wanted[:7]
        assert found[7:] == pytest.approx(wanted[7:])


def test_a_past_episode_starts_where_the_revised_readings_do(db):
    prices = bubbly()
    start = int(bubblewatch.replay(prices).episodes.query("start < 98")["start"].iloc[-1])
    with closing(Feed(db)) as feed:
        feed.send(messages("a", prices)[:98])
        prices[start] = prices[start - 5]
        feed.send([message("a", start, prices[start])]).send(messages("a", prices)[98:])
    expected = month(int(bubblewatch.replay(prices).episodes.query("start < 98")["start"].iloc[-1]))
    announced, drawn = (
        query(db, f"SELECT CAST(max(started) AS TEXT) FROM {t} WHERE started < '1988-03-01'")[0][0]
        for t in ("alerts", "past_episodes")
    )
    assert announced < drawn == expected
