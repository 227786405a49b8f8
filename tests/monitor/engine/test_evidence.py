"""What an alert says to help its reader: the track record, run-ups, and the fundamentals beside the price."""

import re

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.track_records import shipped_counts
from support.data import PANELS, US_STATES, bubbly, frame, message, monthly, price_file, reference
from support.feed import assert_same_results, fed
from support.service import as_json, command, query, refusal
from support.simulations import rates

HELD = {
    "ivx": {"fundamentals": "dividend,rate"},
    "ivx-ar": {"fundamentals": "dividend,rate", "ivx_ar": 2},
    "var": {"var_rate": "rate", "var_lags": 1},
}


def _alerts(source, **settings):
    return bubblewatch.replay(source, **settings).to_dict()["series"][0]["alerts"]


def _with_inputs(seed=0):
    random = np.random.default_rng(seed)
    table = monthly(bubbly(seed, 180, [(130, 160)])).to_frame()
    table["dividend"] = np.exp(0.01 * random.normal(size=180).cumsum())
    table["rate"] = 5 + 0.1 * random.normal(size=180).cumsum()
    return table


def _messages(table):
    rows = enumerate(table.to_dict("records"))
    return [message("price", number, row.pop("price"), **row) for number, row in rows]


@pytest.mark.parametrize(
    ("asset", "panel"), [("equity", "industries"), ("commodity", "commodities"), ("housing", "BIS house prices")]
)
def test_the_shipped_counts_are_what_score_finds(asset, panel):
    score = as_json("score", reference(PANELS[panel], "panels"), "--all-columns", "--asset", asset, "--no-seasonal")
    shipped = shipped_counts()[asset]
    assert [(step.rise, step.cases, step.crashes) for step in shipped.steps] == [
        (row["rise"], row["signals"], row["crashes"]) for row in score["by_rise"]
    ]
    assert shipped.base_rate == pytest.approx(score["base_rate"], abs=5e-4)


def test_an_alert_quotes_the_highest_step_that_its_rise_has_reached():
    *_, onset, end = _alerts(monthly(bubbly()), asset="equity")
    assert onset["rise"] < 0.5
    assert onset["track_record"] is None
    assert end["rise"] > 1.5
    record = end["track_record"]
    assert (record["panel"], record["rise"], record["cases"], record["crashes"]) == ("industries", 1.5, 143, 55)
    assert "Of 143 past US industry run-ups of 150% or more, 55 were followed by a fall of 40%" in end["message"]
    assert "too few" not in end["message"]
    assert "too few" in _alerts(monthly(bubbly()), asset="crypto")[-1]["message"]
    assert _alerts(monthly(bubbly()))[-1]["track_record"] is None


def test_a_users_own_counts_replace_the_shipped_ones(tmp_path, db):
    counts = tmp_path / "counts.json"
    score = as_json("score", US_STATES, "--all-columns", "--asset", "housing", "--save", counts)
    highest = [row for row in score["by_rise"] if row["signals"]][-1]
    prices = price_file(tmp_path)
    record = as_json("replay", prices, "--asset", "equity", "--track-record", counts)["series"][0]["alerts"][-1]
    assert (record["track_record"]["cases"], record["track_record"]["crashes"]) == (
        highest["signals"],
        highest["crashes"],
    )
    fed(db, _messages(monthly(bubbly()).to_frame()), asset="equity", track_record=str(counts))
    assert as_json("alerts", "--db", db)["alerts"][-1]["track_record"] == record["track_record"]
    counts.write_text("{}")
    assert "counts.json" in refusal("replay", prices, "--track-record", counts)


def test_a_large_rise_outside_any_episode_is_told_once_and_listed(db):
    noise = 0.03 * np.random.default_rng(1).normal(size=30)
    prices = monthly(100 * np.exp(noise + 0.045 * np.arange(30)))
    fed(db, _messages(prices.to_frame()), 7)
    doubled = prices[prices / prices.shift(24).fillna(prices.iloc[0]) >= 2]
    assert query(db, "SELECT kind, CAST(time AS TEXT) FROM notices") == [("run-up", str(doubled.index[0].date()))]
    assert as_json("alerts", "--db", db)["alerts"] == []
    assert re.search(r"(?is)run-up.*price", command("digest", "--db", db).out)


def test_no_run_up_of_real_prices_is_told_inside_an_episode():
    run_ups = 0
    for series in bubblewatch.replay(frame(US_STATES), asset="housing", alpha=0.001).to_dict()["series"]:
        for time in (notice["time"] for notice in series["notices"] if notice["kind"] == "run-up"):
            earlier = [alert["kind"] for alert in series["alerts"] if alert["time"] <= time]
            assert earlier[-1:] != ["onset"]
            run_ups += 1
    assert run_ups > 10


def test_a_boom_in_the_price_alone_and_a_boom_in_both_are_told_apart():
    assert rates.against_verdicts(200, is_in_both=False).mean() <= 0.1
    assert rates.against_verdicts(200, is_in_both=True).mean() >= 0.9


def test_an_absent_fundamental_costs_no_price_and_is_said_to_be_untested(tmp_path):
    table = _with_inputs()
    table.iloc[20:, 1] = np.nan
    table.to_csv(tmp_path / "a.csv")
    (series,) = as_json("replay", tmp_path / "a.csv", "--column", "price", "--against", "dividend")["series"]
    assert len(series["readings"]) == len(table)
    assert "could not be tested" in series["alerts"][0]["message"]
    assert "points to a bubble" not in series["alerts"][0]["message"]


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(
    "settings",
    [
        {"against": "dividend"},
        {"divide_by": "dividend", "fundamentals": "rate", "alert_on": "ratio"},
        *({"divide_by": "dividend", "fitted_until": "1988-12-31"} | method for method in HELD.values()),
    ],
    ids=["against", "beside", *HELD],
)
def test_the_service_agrees_with_replay_across_restarts(settings, db, tmp_path):
    table = _with_inputs()
    table.to_csv(tmp_path / "price.csv")
    flags = [part for name, value in settings.items() for part in (f"--{name.replace('_', '-')}", value)]
    replayed = f"sqlite:///{tmp_path}/replayed.db"
    assert command("replay", tmp_path / "price.csv", "--column", "price", *flags, "--db", replayed).status == 0
    payloads = _messages(table)
    for begin in range(0, len(payloads), 50):
        fed(db, payloads[begin : begin + 50], 1, **settings)
    assert_same_results(db, replayed)


@pytest.mark.parametrize("method", HELD.values(), ids=HELD)
def test_a_held_fundamental_never_looks_ahead(method):
    table = _with_inputs()
    settings = {"column": "price", "divide_by": "dividend", "fitted_until": "1988-12-31"} | method
    whole = bubblewatch.replay(table, **settings).readings
    early = bubblewatch.replay(table[:140], **settings).readings
    np.testing.assert_allclose(early["bsadf"], whole["bsadf"][:140], atol=1e-9)
    assert whole["bsadf"][:108].isna().all()
    assert whole["bsadf"][108:].notna().all()


def test_a_held_ivx_residual_is_the_ratio_less_the_fit_that_test_reports():
    table = _with_inputs()
    settings = {"column": "price", "divide_by": "dividend", "fundamentals": "rate"}
    fit = bubblewatch.test(table[:"1988"], paths=100, **settings)["series"][0]["ivx"]
    explained = (fit["intercept"] + fit["coefficients"]["rate"] * table["rate"].shift()).fillna(0).cumsum()
    expected = bubblewatch.bsadf((np.log(table["price"] / table["dividend"]) - explained).to_numpy(), 36, 1)
    held = bubblewatch.replay(table, fitted_until="1988-12-31", **settings).readings
    np.testing.assert_allclose(held["bsadf"][108:], expected[108:], atol=1e-7)


@pytest.mark.parametrize("panel", ["commodities", "BIS house prices"])
def test_no_sentence_of_a_real_panel_contradicts_itself(panel):
    result = bubblewatch.replay(pd.read_csv(reference(PANELS[panel], "panels"), index_col=0, parse_dates=True))
    messages = [alert["message"] for series in result.to_dict()["series"] for alert in series["alerts"]]
    assert len(messages) > 100
    assert [text for text in messages if re.search(r"explosive rise.* is down|-0\.0%|\bnan\b|None| 0\.0%", text)] == []


def test_the_robust_check_gives_its_present_value_and_dates_its_smallest():
    result = bubblewatch.replay(frame(PANELS["BIS house prices"], "panels")["switzerland"].dropna())
    assert re.search(r"can explain the move \(robust p = 0\.9\d\).*smallest was p < 0\.01, dated 2007", str(result))
