"""A price that stops moving is reported, and is tested again as soon as it moves."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from support.data import FIELD_CASES, bubbly, messages, monthly
from support.feed import assert_same_results, fed
from support.service import as_json
from support.simulations import spoiled
from support.simulations.naive import walk

HALTED = pd.read_csv(FIELD_CASES / "halt_then_bubble.csv", index_col="Date", parse_dates=True)["Close"]


def with_halt(prices, start, length):
    """The price goes on from where it stood."""
    return np.insert(prices, start, [prices[start - 1]] * length)


def test_a_bubble_after_a_halt_is_found_as_if_the_repeats_were_deleted():
    result = bubblewatch.replay(HALTED)
    (halt,) = result.notices.query("kind == 'halt'").to_dict("records")
    assert (halt["since"], halt["time"]) == (pd.Timestamp("2021-07-30"), pd.Timestamp("2021-08-11"))
    assert result.episodes["start"].tolist() == [pd.Timestamp("2021-10-19")]

    deleted = bubblewatch.replay(HALTED.drop(HALTED["2021-07-31":"2021-08-27"].index))
    after = "time > '2021-08-27'"
    found = result.readings.query(after).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, deleted.readings.query(after).reset_index(drop=True), atol=1e-9)
    grades = ["root", "rise", "robust_p_value"]
    pd.testing.assert_frame_equal(result.episodes[grades], deleted.episodes[grades], atol=1e-9)


@pytest.mark.parametrize("statistic", ["bsadf", "robust", "standardised", "forward", "max", "cusum"])
def test_every_statistic_goes_on_as_without_the_halt(statistic):
    prices = bubbly()
    settings = {"statistic": statistic, "thresholds": "pwy" if statistic == "forward" else "fwer"}
    found = bubblewatch.replay(with_halt(prices, 60, 15), **settings).readings
    expected = bubblewatch.replay(prices, **settings).readings
    numbers = ["bsadf", "threshold", "p_value"]
    np.testing.assert_allclose(found[numbers][75:], expected[numbers][60:], atol=1e-9)
    assert found["bsadf"][67:75].isna().all()
    assert found["bsadf"][75:].notna().all()


def test_seven_repeats_are_no_halt_and_are_tested_as_they_are():
    prices = with_halt(bubbly(), 60, 7)
    result = bubblewatch.replay(prices)
    assert "halt" not in result.notices["kind"].tolist()
    np.testing.assert_allclose(result.readings["bsadf"], bubblewatch.bsadf(np.log(prices)), atol=1e-9)


def test_the_plain_functions_test_the_numbers_that_they_are_given():
    logs = np.log(HALTED.to_numpy())
    assert np.isnan(bubblewatch.bsadf(logs, 90)[175:]).all()
    assert np.isnan(bubblewatch.Detector(frequency="daily").extend(logs)[200].bsadf)


@pytest.mark.parametrize("settings", [{}, {"seasonal": True}, {"divide_by": "cpi"}], ids=str)
def test_a_stalled_feed_raises_no_alarm(settings):
    prices = monthly(with_halt(bubbly(0, 120, ()), 120, 200)).to_frame()
    prices["cpi"] = np.exp(0.003 * np.arange(320) + 0.001 * walk(1, 320))
    result = bubblewatch.replay(prices, column="price", **settings)
    assert result.alerts.query("time >= '1990-01-01' and kind == 'onset'").empty
    assert result.notices.query("time >= '1990-01-01'")["kind"].tolist() == ["halt"]


@pytest.mark.parametrize("size", [1, 1000])
def test_the_service_agrees_with_replay_across_restarts_inside_halts(db, tmp_path, size):
    prices = with_halt(with_halt(bubbly(), 90, 12), 50, 9)
    payloads = messages("price", prices)
    for part in (payloads[:54], payloads[54:58], payloads[58:109], payloads[109:]):
        fed(db, part, size)
    replayed = f"sqlite:///{tmp_path}/replayed.db"
    expected = bubblewatch.replay(monthly(prices), db=replayed).to_dict()["series"][0]
    assert_same_results(db, replayed)
    assert as_json("alerts", "--db", db)["alerts"] == [pytest.approx(alert, abs=1e-9) for alert in expected["alerts"]]


def test_a_price_that_moves_once_a_week_is_reported_once():
    weekly = pd.Series(bubbly(0, 80, ()), pd.date_range("2020-01-06", periods=80, freq="W-MON"))
    result = bubblewatch.replay(weekly.asfreq("B").ffill())
    (message,) = result.notices["message"]
    assert "repeat the one before" in message
    assert "flat" in result.untested["reason"].tolist()


def test_a_halt_costs_little_power_and_adds_few_false_alarms():
    changes = spoiled.walks(spoiled.DAILY, 400, 0.01)
    clean = spoiled.rates(spoiled.DAILY, changes)
    halted = spoiled.rates(spoiled.DAILY, changes, partial(spoiled.halted, start=490, length=20))
    assert 0.5 < clean.power < 0.95
    assert halted.power >= 0.9 * clean.power
    assert halted.false_alarms <= clean.false_alarms + 0.02
    assert halted.notices["halt"] == 1
