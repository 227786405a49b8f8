"""`seasonal` and `asset`."""

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.settings import Settings
from support.data import OIL, US_STATES, bubbly, frame, message, messages, monthly
from support.feed import fed
from support.service import as_json, command, query
from support.simulations import spoiled
from support.simulations.naive import walk


def adjusted_plainly(logs, periods, seasons):
    """The method of docs/methods.md, with no running sums."""
    by_period = dict(zip(periods, logs, strict=True))
    half = seasons // 2
    factors = np.zeros(seasons)
    adjusted = [logs[0]]
    for count in range(2, len(logs) + 1):
        passed = range(periods[count - 2] + 1, periods[count - 1] + 1)
        adjusted.append(adjusted[-1] + logs[count - 1] - logs[count - 2] - sum(factors[p % seasons] for p in passed))
        if count % seasons == 0 and count >= 3 * seasons:
            deviations = [[] for _ in range(seasons)]
            for middle in range(periods[0], periods[count - 1] - half + 1):
                around = [by_period.get(period) for period in range(middle - half - 1, middle + half + 1)]
                if None not in around:
                    changes = np.diff(around)
                    mean = np.average(changes, weights=[0.5, *[1] * (seasons - 1), 0.5])
                    deviations[middle % seasons].append(changes[half] - mean)
            factors = np.array([np.mean(own) if own else 0 for own in deviations])
            factors -= factors.mean()
    return adjusted


@pytest.mark.parametrize(("frequency", "seasons"), [("monthly", 12), ("quarterly", 4)])
@pytest.mark.parametrize("missing", [[], [20, 50, 51, 52, *range(70, 85)]], ids=["whole", "with gaps"])
def test_the_adjustment_equals_a_plain_calculation(frequency, seasons, missing):
    dates = pd.date_range("1980-04-01", periods=130, freq=f"{12 // seasons}MS").delete(missing)
    periods = [(date.year * 12 + date.month - 1) * seasons // 12 for date in dates]
    logs = 4 + 0.01 * walk(0, len(dates)) + 0.01 * np.sin(2 * np.pi * np.array(periods) / seasons)
    preparer = Preparer(Settings.of(frequency=frequency, seasonal=True))
    found = preparer.extend([date.toordinal() for date in dates], np.exp(logs), ()).tested_values
    np.testing.assert_allclose(found, adjusted_plainly(logs, periods, seasons), rtol=0, atol=1e-12)


@pytest.mark.parametrize("statistic", ["bsadf", "robust"])
def test_it_keeps_the_power_and_the_false_alarm_rate(statistic):
    changes = spoiled.walks(spoiled.MONTHLY, 1000, 0.003)
    plain = spoiled.rates(spoiled.MONTHLY, changes, statistic=statistic)
    unadjusted = spoiled.rates(spoiled.MONTHLY, changes[:100], spoiled.with_season, statistic=statistic)
    adjusted = spoiled.rates(spoiled.MONTHLY, changes, spoiled.with_season, statistic=statistic, seasonal=True)
    assert 0.3 < plain.power < 0.95
    assert unadjusted.power < 0.5 * plain.power
    assert adjusted.power >= 0.8 * plain.power
    assert adjusted.false_alarms <= 0.065
    assert plain.notices.get("seasonal", 0) < 0.01
    assert unadjusted.notices["seasonal"] == 1
    assert "seasonal" not in adjusted.notices


def test_the_notice_is_raised_once_across_restarts_and_revisions(db):
    prices = spoiled.with_season(monthly(np.exp(4 + 0.003 * walk(0, 150))))
    payloads = messages("price", prices)
    for part in (payloads[:40], payloads[40:100], [message("price", 10, prices.iloc[10] * 1.001)], payloads[100:]):
        fed(db, part, 7)
    ((text,),) = query(db, "SELECT message FROM notices WHERE kind = 'seasonal'")
    assert "Set `seasonal`" in text


def test_case_shiller_is_a_warning_before_2005_whether_adjusted_or_not():
    index = frame("case_shiller_national_monthly.csv")
    results = {name: bubblewatch.replay(index[name], asset="housing") for name in ("unadjusted", "adjusted")}
    onsets = [result.alerts.query("direction == 'up'")["time"].iloc[0] for result in results.values()]
    assert abs(onsets[0] - onsets[1]) <= pd.Timedelta(days=184)
    assert results["unadjusted"].episodes["escalated"].min() == pd.Timestamp("2003-11-01")

    real = index.join(frame("nasdaq_monthly.csv")["cpi"])
    deflated = bubblewatch.replay(real, column="unadjusted", divide_by="cpi", asset="housing")
    assert deflated.episodes["escalated"].min() == pd.Timestamp("2004-12-01")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (1.0, 2, False)),
        ({"asset": "housing"}, (0.5, 5, True)),
        ({"asset": "housing", "frequency": "daily"}, (0.5, 5, True)),
        ({"asset": "housing", "divide_by": "cpi"}, (0.4, 5, True)),
        ({"asset": "housing", "divide_by": "none"}, (0.5, 5, True)),
        ({"asset": "housing", "large_rise": 0.3, "seasonal": False}, (0.3, 5, False)),
        ({"asset": "equity", "frequency": "quarterly"}, (1.0, 2, False)),
        ({"asset": "none", "frequency": "quarterly"}, (0.5, 5, False)),
    ],
)
def test_a_stated_setting_wins_over_the_asset_and_that_over_the_frequency(given, expected):
    settings = Settings.of(**given)
    assert (settings.large_rise, settings.rise_years, settings.seasonal) == expected


def test_an_unknown_asset_is_refused_with_the_choices():
    with pytest.raises(bubblewatch.SettingsError, match="'housing', 'equity', 'commodity' or 'crypto'"):
        Settings.of(asset="houses")


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, (0.4, 2)), ({"asset": "housing"}, (0.15, 5)), ({"asset": "housing", "fall": 0.2}, (0.2, 5))],
)
def test_score_takes_its_crash_from_the_asset(given, expected):
    scored = bubblewatch.score(US_STATES, column=("ca", "nv"), **given).to_dict()
    assert (scored["fall"], scored["years"]) == expected


def test_too_few_observations_for_the_seasons_are_named():
    with pytest.raises(bubblewatch.TooShortError, match="`seasonal` first learns from 36 more"):
        bubblewatch.replay(bubbly()[:60], seasonal=True)


@pytest.mark.parametrize("name", ["replay", "inspect"])
def test_commands_name_the_setting_when_the_default_does_not_suit(name, tmp_path):
    def said(*arguments):
        done = command(name, *arguments)
        assert done.status == 0, done.err
        return done.out + done.err

    assert "as smooth as house prices" in said(US_STATES, "--column", "ca")
    monthly(np.exp(4 + 0.01 * walk(0, 200))).to_csv(tmp_path / "peg.csv")
    assert "while a warning needs 100%. Set `asset`" in said(tmp_path / "peg.csv")
    assert "asset" not in said(OIL)


def test_no_hint_is_given_once_the_asset_is_set():
    (series,) = as_json("replay", US_STATES, "--column", "ca", "--asset", "housing")["series"]
    assert series["settings"]["seasonal"]
    assert "smooth" not in command("replay", US_STATES, "--column", "ca", "--asset", "housing").err
