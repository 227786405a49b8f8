"""Ticks and joined inputs, through the service's own step and tender on real databases."""

import json
import random
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from support import ticks
from support.data import bubbly, message, messages, monthly
from support.feed import Feed, assert_same_results, fed
from support.service import as_json, query, refusal


def tick(when, value, series="a"):
    return json.dumps({"series": series, "time": when, "value": value}).encode()


def stored(db):
    return query(db, "SELECT CAST(time AS TEXT), value FROM observations ORDER BY series, time")


@pytest.mark.parametrize(
    ("settings", "times", "expected"),
    [
        ({}, ["2024-03-01T23:59:59.999Z", "2024-03-02T00:00:00Z"], [("2024-03-01", 1), ("2024-03-02", 2)]),
        (
            {"zone": "Asia/Tokyo"},
            ["2024-03-01T14:59:59Z", "2024-03-01T15:00:00Z"],
            [("2024-03-01", 1), ("2024-03-02", 2)],
        ),
        (ticks.NEW_YORK, ["2024-03-08T21:00:00Z", "2024-03-08T21:00:00.001Z"], [("2024-03-08", 1)]),
        (ticks.NEW_YORK, ["2024-03-10T20:00:00Z", "2024-03-10T20:30:00Z"], [("2024-03-10", 1)]),
        (ticks.NEW_YORK, ["2024-11-03T20:00:00Z", "2024-11-03T20:30:00Z"], [("2024-11-03", 2)]),
        (ticks.NEW_YORK, ["2024-11-03T01:10:00-05:00", "2024-11-03T01:50:00-04:00"], [("2024-11-03", 1)]),
        (ticks.NEW_YORK, ["2024-03-01T15:59:00", "2024-03-01T20:58:00Z"], [("2024-03-01", 1)]),
        ({"zone": "America/New_York"}, ["2024-11-03T12:00:00Z", "2024-11-04T04:30:00Z"], [("2024-11-03", 2)]),
        ({"zone": "America/Sao_Paulo"}, ["2018-02-18T01:30:00Z", "2018-02-18T02:30:00Z"], [("2018-02-17", 2)]),
        ({"frequency": "monthly"}, ["2024-02-29T10:00:00Z", "2024-02-03T10:00:00Z"], [("2024-02-01", 1)]),
        ({}, ["2024-03-01", "2024-03-01T23:00:00Z"], [("2024-03-01", 1)]),
        ({}, ["2024-03-01T10:00:00Z", "2024-03-01T10:00:00Z"], [("2024-03-01", 2)]),
    ],
)
def test_a_period_takes_its_last_tick_up_to_the_close(tmp_path, settings, times, expected):
    db = f"sqlite:///{tmp_path}/a.db"
    sent = [tick(when, n) for n, when in enumerate(times, 1)]
    with closing(Feed(db, **{"ticks": True} | settings)) as feed:
        feed.send([*sent, tick("2025-06-02T12:00:00Z", 9)], 1)
    assert stored(db) == expected
    assert query(db, "SELECT * FROM revisions") == []


def test_stragglers_have_their_grace_and_a_later_one_is_one_revision(db):
    with closing(Feed(db, ticks=True)) as feed:
        feed.send([tick("2024-03-01T10:00:00Z", 1), tick("2024-03-02T00:00:59Z", 5), tick("2024-03-01T11:00:00Z", 2)])
        assert stored(db) == []
        feed.send([tick("2024-03-02T00:01:00Z", 6)])
        assert stored(db) == [("2024-03-01", 2)]
    with closing(Feed(db, ticks=True)) as feed:
        late = [("10:30", 7), ("11:00", 8), ("13:00", 2), ("12:00", 9), ("14:00", 3), ("14:00", 3), ("13:00", 2)]
        feed.send([tick(f"2024-03-01T{clock}:00Z", value) for clock, value in late], 1)
    assert query(db, "SELECT old_value, new_value FROM revisions") == [(2, 3)]


def test_an_open_period_shows_the_reading_that_it_will_have_and_alerts_nobody(db):
    settings = {"confirm": 1, "frequency": "daily", "grace_seconds": 0}
    values = bubbly(bubbles=[(110, 140)])
    values = values[: bubblewatch.replay(values, **settings).readings.eval("bsadf > threshold").argmax() + 1]
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0)
    sent = [tick((today - timedelta(days=len(values) - 1 - n)).isoformat(), value) for n, value in enumerate(values)]
    with closing(Feed(db, ticks=True, **settings)) as feed:
        feed.send(sent).run_periodic_tasks(today.timestamp() + 86_399)
        (series,) = as_json("status", "--db", db)["series"]
        last = bubblewatch.replay(values, **settings).readings.iloc[-1]
        expected = {
            "time": str(today.date()),
            "value": values[-1],
            "bsadf": last["bsadf"],
            "threshold": last["threshold"],
        }
        assert series["provisional"] == pytest.approx(expected)
        assert series["observations"] == len(values) - 1
        before = len(query(db, "SELECT * FROM alerts"))
        feed.run_periodic_tasks(today.timestamp() + 86_402)
    (series,) = as_json("status", "--db", db)["series"]
    assert (series["provisional"], series["bsadf"]) == (None, pytest.approx(last["bsadf"]))
    assert last["bsadf"] > last["threshold"]
    assert len(query(db, "SELECT * FROM alerts")) == before + 1


def test_the_clock_leaves_an_old_period_open_while_its_ticks_may_still_come(db):
    with closing(Feed(db, ticks=True, grace_seconds=0)) as feed:
        feed.send([tick("2024-03-01T10:00:00Z", 1)]).run_periodic_tasks(time.time() + 20)
        feed.run_periodic_tasks(0)  # its source is behind
        assert stored(db) == []
        feed.run_periodic_tasks(time.time() + 31)
    assert stored(db) == [("2024-03-01", 1)]
    assert query(db, "SELECT * FROM pending") == []


def test_two_members_that_share_a_series_ticks_agree(db):
    frame = ticks.trades(20)
    sent = [tick(pd.Timestamp(t, unit="ms", tz="UTC").isoformat(), p, s) for s, t, p in frame.to_numpy().tolist()]
    with closing(Feed(db, "one", **ticks.NEW_YORK)) as one, closing(Feed(db, "two", **ticks.NEW_YORK)) as two:
        for begin in range(0, len(sent), 5):
            (one, two)[begin % 2].send(sent[begin : begin + 5])
        one.send([tick("2024-01-01T10:00:00Z", 1, "ABCUSD")])
    assert [value for _, value in stored(db)] == ticks.closes(frame).tolist()


def test_series_of_ticks_count_toward_the_limit_before_they_close(db):
    with closing(Feed(db, ticks=True, max_series=2)) as feed:
        feed.send([tick("2024-03-01T10:00:00Z", 1, name) for name in "abca"], 1)
    assert query(db, "SELECT reason FROM rejected") == [("too_many_series",)]


@pytest.mark.parametrize("spelling", ["epoch", "iso", "local", "newest first"])
def test_replay_reads_ticks_by_the_same_rule(tmp_path, spelling):
    frame = ticks.trades()
    expected = bubblewatch.replay(ticks.closes(frame))
    times = pd.to_datetime(frame["T"], unit="ms", utc=True)
    if spelling in ("iso", "local"):
        local = times.dt.tz_convert("America/New_York").dt.strftime("%m/%d/%Y %I:%M:%S.%f %p")
        frame["T"] = local if spelling == "local" else times.dt.tz_convert("Asia/Kolkata").map(pd.Timestamp.isoformat)
    (frame.sort_values("T", ascending=False) if spelling == "newest first" else frame).to_csv(
        tmp_path / "t.csv", index=False
    )
    found = bubblewatch.replay(tmp_path / "t.csv", time_column="T", column="p", series="ABCUSD", **ticks.NEW_YORK)
    pd.testing.assert_frame_equal(found.readings, expected.readings)
    assert found.alerts["id"].tolist() == expected.alerts["id"].tolist() != []


def merged(delay):
    prices = monthly(bubbly(), "p")
    cpi = monthly(np.linspace(50, 90, 160) + np.sin(np.arange(160)), "cpi").iloc[5::3]
    shifted = cpi.set_axis(cpi.index + pd.Timedelta(days=delay))
    return prices, cpi, pd.merge_asof(prices.to_frame(), shifted.to_frame(), left_index=True, right_index=True).dropna()


@pytest.mark.parametrize("order", ["prices first", "cpi first", "shuffled"])
def test_prices_and_cpi_sent_apart_give_the_readings_of_one_merged_file(db, tmp_path, order):
    prices, cpi, both = merged(45)
    expected = f"sqlite:///{tmp_path}/expected.db"
    bubblewatch.replay(both, column="p", divide_by="cpi", db=expected)
    sent = [tick(str(day.date()), x, name) for name, one in (("p", prices), ("us-cpi", cpi)) for day, x in one.items()]
    sent = sent[160:] + sent[:160] if order == "cpi first" else sent
    if order == "shuffled":
        random.Random(0).shuffle(sent)
        sent = [tick(str(cpi.index[9].date()), 1e3, "us-cpi"), *sent]  # a typo, which is corrected
    settings = {"join": {"cpi": "us-cpi"}, "divide_by": "cpi", "join_delay_days": 45}
    with closing(Feed(db, "one", **settings)) as one, closing(Feed(db, "two", **settings)) as two:
        for begin in range(0, len(sent), 20):
            for feed, name in ((one, b'"p"'), (two, b"us-cpi")):
                feed.send([payload for payload in sent[begin : begin + 20] if name in payload]).run_periodic_tasks()
        one.run_periodic_tasks()
    assert as_json("status", "--db", db)["pending"][0]["unjoined"] == 160 - len(both) == 7
    query(db, "DELETE FROM history WHERE series = 'us-cpi'")
    assert_same_results(db, expected, alerts=False)
    assert query(db, "SELECT * FROM rejected") == []


def test_replay_joins_as_a_merged_file_would(tmp_path):
    prices, cpi, both = merged(45)
    for name, frame in (("p", prices), ("cpi", cpi.rename("CPIAUCSL")), ("both", both)):
        frame.to_csv(tmp_path / f"{name}.csv")
    join = ("--join", tmp_path / "cpi.csv", "--join-delay-days", 45)
    apart = as_json("replay", tmp_path / "p.csv", "--divide-by", "cpi", *join)["series"][0]
    whole = as_json("replay", tmp_path / "both.csv", "--divide-by", "cpi", "--column", "p")["series"][0]
    assert (apart["readings"], apart["alerts"]) == (whole["readings"], whole["alerts"])
    assert whole["alerts"]
    assert "pass --divide-by" in refusal("replay", tmp_path / "p.csv", *join)
    assert "none of 'rent'" in refusal(
        "replay", tmp_path / "p.csv", "--divide-by", "rent", "--join", tmp_path / "both.csv"
    )


def test_an_unusable_joined_value_is_told_of_once_and_loses_no_price(db):
    sections = {"cpi": {"transform": "level"}, "p": {"join": {"cpi": "cpi"}, "divide_by": "cpi"}}
    with closing(Feed(db, sections=sections)) as feed:
        feed.send([message("cpi", 0, 0.0), message("p", 0, 5.0)]).run_periodic_tasks().send(
            [message("p", 1, 6.0)]
        ).run_periodic_tasks()
        assert query(db, "SELECT detail FROM rejected") == [("1980-01-01 waits: cannot divide by 'cpi', which is 0",)]
        feed.send([message("cpi", 0, 2.0)]).run_periodic_tasks()
    assert stored(db) == [("1980-01-01", 2), ("1980-01-01", 5), ("1980-02-01", 6)]


def test_ticks_are_joined_once_they_close(db):
    with closing(Feed(db, sections={"a": {"ticks": True, "join": {"cpi": "cpi"}, "divide_by": "cpi"}})) as feed:
        feed.send(
            [tick(f"2024-03-0{n}T10:00:00Z", n) for n in (1, 2)] + [tick("2024-03-01T11:00:00Z", 7)]
        ).run_periodic_tasks()
        feed.send([tick("2024-02-01", 2, "cpi")]).run_periodic_tasks()
    assert query(db, "SELECT value, inputs FROM history WHERE series = 'a'") == [(7, '{"cpi": 2.0}')]


def test_an_open_period_that_no_longer_fits_the_settings_is_kept_as_a_reject(db):
    with closing(Feed(db, ticks=True, transform="level")) as feed:
        feed.send([tick("2024-03-01T10:00:00Z", -1)])
    with closing(Feed(db, ticks=True)) as feed:
        feed.run_periodic_tasks(time.time() + 99)
    assert query(db, "SELECT reason FROM rejected") == [("transform",)]
    assert query(db, "SELECT * FROM pending") == []


def test_a_tick_with_a_wrong_clock_does_not_close_today(db):
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0)
    times = [today, today + timedelta(days=4), today + timedelta(seconds=1), today + timedelta(seconds=2)]
    with closing(Feed(db, ticks=True)) as feed:
        feed.send([tick(when.isoformat(), n) for n, when in enumerate(times, 1)], 1)
        assert stored(db) == []
        feed.send([tick((today + timedelta(days=1, hours=1)).isoformat(), 9)])
    assert stored(db) == [(str(today.date()), 4)]
    assert query(db, "SELECT * FROM revisions") == []


def test_a_close_stored_before_ticks_were_switched_on_stands_until_it_is_corrected(db):
    with closing(Feed(db, frequency="monthly")) as feed:
        feed.send([tick("2024-01-01", 103)])
    with closing(Feed(db, frequency="monthly", ticks=True)) as feed:
        assert stored(feed.send([tick("2024-01-31T09:30:00Z", 55)]) and db) == [("2024-01-01", 103)]
        assert stored(feed.send([tick("2024-01-31", 104)]) and db) == [("2024-01-01", 104)]


def test_a_join_added_later_reaches_the_stored_prices_and_one_that_cannot_changes_nothing(db, tmp_path):
    prices = monthly(bubbly(), "p")
    cpi = monthly(np.linspace(50, 90, 160), "cpi")
    late = monthly([7.0] * 160, "late")
    sent = [tick(str(t.date()), x, one.name) for one in (prices, cpi, late[20:]) for t, x in one.items()]
    fed(db, sent)
    with closing(Feed(db, sections={"p": {"join": {"cpi": "cpi"}, "divide_by": "cpi"}})) as feed:
        feed.apply_changed_settings()
    readings = "SELECT bsadf FROM readings WHERE series = 'p' ORDER BY time"
    expected = bubblewatch.replay(prices / cpi).readings["bsadf"]
    np.testing.assert_allclose(np.array(query(db, readings), float)[:, 0], expected, atol=1e-9)
    feed = Feed(db, sections={"p": {"join": {"cpi": "late"}, "divide_by": "cpi"}})
    with closing(feed), pytest.raises(bubblewatch.InputError, match=r"1980-01-01.*'cpi' is missing"):
        feed.apply_changed_settings()
    with closing(Feed(db, sections={"p": {"join": {"cpi": "new"}, "divide_by": "cpi"}})) as feed:
        feed.send([tick("1990-01-01", 7, "new"), tick("1993-05-01", 100, "p")]).run_periodic_tasks()
    np.testing.assert_allclose(np.array(query(db, readings), float)[:, 0], expected, atol=1e-9)
    assert "1980-01-01 no longer has a value of 'cpi'" in query(db, "SELECT detail FROM rejected")[0][0]


def test_a_series_with_alerts_off_is_stored_and_raises_none(db):
    fed(db, messages("a", bubbly()) + messages("b", bubbly()), sections={"a": {"alerts": False}})
    assert query(db, "SELECT DISTINCT series FROM alerts") == [("b",)]
    series = as_json("status", "--db", db)["series"][0]
    assert (series["state"], series["observations"]) == ("unwatched", 160)
