"""`test`, `simulate`, `evaluate` and sweeps, against the papers."""

import csv

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.simulation.processes import BUBBLES, NOISES, Process
from support.data import LONG_DAILY, bubbly, frame, monthly, price_file, reference
from support.service import as_json, command, refusal
from support.simulations import studies


def test_gsadf_on_shillers_ratio():
    flags = "--divide-by dividend --transform level --end 2010-12 --lags 0 --min-window psy --max-window 1680"
    (found,) = as_json("test", reference("sp500_shiller_monthly.csv"), *flags.split(), "--paths", 300)["series"]
    assert found["gsadf"]["statistic"] == pytest.approx(4.1603, abs=5e-5)
    assert found["gsadf"]["p_value"] < 0.01
    assert found["gsadf"]["critical_values"]["0.95"] == pytest.approx(2.4, abs=0.2)


@pytest.mark.parametrize("lags", [1, pytest.param(4, marks=pytest.mark.long)])
def test_the_dallas_feds_table(lags):
    published = frame("house_prices_gsadf_2015q4.csv").query(f"lag == {lags}").set_index("country")
    found = bubblewatch.test(
        frame("house_prices_quarterly_2015q4.csv"), transform="level", lags=lags, min_window=38 + lags, max_window=164
    )
    assert len(found["series"]) == len(published) == 23
    for series in found["series"]:
        expected = published.loc[series["name"], ["sadf", "gsadf"]].tolist()
        assert [series[name]["statistic"] for name in ("sadf", "gsadf")] == pytest.approx(expected, abs=0.01)


def test_nasdaqs_forward_adf():
    options = {"column": "close", "divide_by": "cpi", "start": "1973-02", "end": "2005-06", "min_window": 39, "lags": 0}
    found = bubblewatch.replay(
        reference("nasdaq_monthly.csv"), statistic="forward", thresholds="pwy", **options
    ).readings.set_index("time")
    assert str(found["bsadf"].idxmax().date()) == "2000-02-01"
    assert found["bsadf"].max() == pytest.approx(2.377, abs=1e-3)
    assert found["direction"].dropna()["1990":].index[[0, -1]].strftime("%Y-%m").tolist() == ["1995-11", "2001-02"]


@pytest.mark.long
def test_the_sp500_residual_has_a_shorter_dot_com_episode():
    data = frame("sp500_shiller_monthly.csv").join(frame("tbill3m_monthly.csv"))["1990":"2020-06"]
    options = {"column": "price", "divide_by": "dividend", "min_window": 38, "thresholds": "multiple"}
    fundamentals = "real_dividend,tbill3m"

    def months_above(names):
        readings = bubblewatch.test(data, fundamentals=names, paths=100, **options).readings.set_index("time")
        return readings.index[readings["bsadf"] > readings["threshold"]].strftime("%Y-%m")

    plain = months_above("")
    residual = months_above(fundamentals)
    assert {"1997-07", "1998-04", "2008-11"} <= set(residual)
    assert residual[0] >= "1997"
    assert 8 <= sum(residual < "2001") < sum(plain < "2001") - 5
    whole = bubblewatch.replay(data, fundamentals=fundamentals, **options).readings
    part = bubblewatch.replay(data[:150], fundamentals=fundamentals, **options).readings
    pd.testing.assert_frame_equal(whole[:150], part, check_exact=True)


def test_verdicts_and_the_minimum_duration():
    prices = pd.DataFrame(
        {"price": monthly(bubbly()), "calm": monthly(bubbly(1, bubbles=())), "hot": monthly(bubbly(2))}
    )
    prices["tied"] = prices["calm"] * np.exp(np.random.default_rng(0).normal(0, 0.002, 160))

    def compare(rows, column, against):
        (series,) = bubblewatch.test(rows, column=column, against=against, paths=200)["series"]
        return series

    bubble = compare(prices, "price", "calm")
    both_rise = compare(prices, "price", "hot")
    tied = compare(prices, "tied", "calm")
    assert bubble["verdict"].startswith("bubble:")
    assert both_rise["verdict"].startswith("inconclusive:")
    assert tied["verdict"].startswith("no bubble:")
    assert "it is cointegrated" in tied["diba_grossman"]["verdict"]
    # Evans' point: the baseline sees a bubble while it grows, and misses it once it has collapsed.
    growing = compare(prices[:100], "price", "calm")
    assert "cannot be ruled out" in growing["diba_grossman"]["verdict"]
    assert bubble["diba_grossman"]["verdict"].startswith("no bubble")
    assert bubble["min_duration"] == 4
    assert 1.1 < bubble["episodes"][-1]["root"] < 1.2
    assert bubblewatch.test(prices["price"], delta=10, paths=200).episodes.empty


def test_the_panel_test_rejects_a_common_bubble_and_holds_its_size_under_correlation():
    def p_value(seed, *, bubble):
        random = np.random.default_rng(seed)
        logs = 0.01 * (random.normal(size=(70, 1)) + 0.3 * random.normal(size=(70, 3))).cumsum(axis=0)
        if bubble:
            logs += 0.02 * 1.15 ** np.arange(-45, 25)[:, None]
        return bubblewatch.test(pd.DataFrame(np.exp(logs)), panel=True, paths=100)["panel"]["gsadf"]["p_value"]

    assert p_value(0, bubble=True) < 0.02
    assert 0.35 < np.mean([p_value(seed, bubble=False) for seed in range(30)]) < 0.7


def test_shi_and_phillips_tables_in_small():
    for length, control_window, printed in (
        (40, None, 0.55),
        (120, None, 0.78),
        (120, "all", 0.06),
        (120, 12, 0.44),
        (120, 24, 0.22),
    ):
        assert studies.shi_phillips("gaussian", length, control_window, 3000)["fwer"]["value"] == pytest.approx(
            printed, abs=0.04
        )
    for control_window, printed in ((None, 7.56), ("all", 12.20), (24, 10.44)):
        assert studies.shi_phillips("psy", 120, control_window, 1500)["onset_delay"]["value"] == pytest.approx(
            printed, abs=1
        )


def test_phillips_wu_and_yus_tables_in_small():
    assert studies.pwy_critical_values(4000)[:, 2] == pytest.approx([-0.08, 1.468], abs=0.08)
    assert studies.pwy_linear_power(0.02, 0, 0.0324, 4000) == pytest.approx(0.458, abs=0.03)
    assert studies.pwy_evans_power(0.95, 4000).sup_adf == pytest.approx(
        0.714, abs=0.05
    )  # the rest differs: see the docs


@pytest.mark.parametrize("shocks", ["garch", "gjr", "volatility-break"])
def test_the_standardised_detector_holds_7_percent(shocks):
    assert studies.robustness("monthly", shocks, 8000, statistic="standardised") <= 0.07


@pytest.mark.long
def test_the_wild_bootstrap_allows_for_a_change_of_volatility():
    wild = studies.robustness("monthly", "volatility-break", 300, thresholds="wild")
    plain = studies.robustness("monthly", "volatility-break", 300, thresholds="fwer")
    assert wild < plain - 0.05
    assert 0.02 < studies.robustness("monthly", "gaussian", 600, thresholds="wild") < 0.09


@pytest.mark.parametrize("process", [*NOISES, *BUBBLES])
def test_simulated_files_are_seeded_and_can_be_replayed(process, tmp_path):
    flags = ["simulate", "--process", process, "--paths", 2, "--length", 150]
    text = command(*flags).out
    assert command(*flags).out == text
    assert command(*flags, "--seed", 1).out != text
    command(*flags, "--output", tmp_path / "a.csv")
    readings = bubblewatch.replay(tmp_path / "a.csv", transform="level").readings
    assert readings["value"].tolist() == [float(row["price"]) for row in csv.DictReader(text.splitlines())]


def test_the_processes_follow_their_equations():
    random = np.random.default_rng(0)
    for name, growth in (("evans", 1.05), ("fukuta", 1.02), ("deflating", 1 / 0.9804)):  # a rational bubble's mean
        bubble = Process(name, {}).draw(random, 4000, 60).columns["bubble"]
        assert np.mean(bubble[:, 1:] / bubble[:, :-1]) == pytest.approx(growth, abs=0.003)
    for name in ("gaussian", "t", "garch", "gjr"):
        assert NOISES[name](random, (2000, 200)).var() == pytest.approx(1, abs=0.1)
    exact = bubblewatch.simulate("psy", {"sigma": 0, "bubbles": 2, "root": 1.1}, length=100)
    assert np.flatnonzero(exact["explosive"]).tolist() == [*range(19, 30), *range(69, 80)]
    assert exact["price"][[18, 29, 30]].tolist() == pytest.approx([100, 100 * 1.1**11, 100])


@pytest.mark.parametrize("source", [LONG_DAILY, "bitcoin_daily.csv"])
def test_a_files_own_returns_raise_more_false_alarms_than_the_nominal_rate(source, tmp_path):
    frame(source).to_csv(tmp_path / "prices.csv")
    found = as_json("evaluate", tmp_path / "prices.csv", "--paths", 200, "--detectors", "none")
    assert found["settings"]["frequency"] == "daily"
    assert found["false_alarm_rate"]["value"] - 3 * found["false_alarm_rate"]["standard_error"] > 0.05
    assert found["false_onset_rate"]["value"] < found["false_alarm_rate"]["value"]


def test_a_sweep_tells_a_strong_episode_from_a_weak_one(tmp_path):
    file = price_file(tmp_path, bubbly(0, 200, ((50, 80), (150, 163))))
    found = as_json("replay", file, "--sweep", "alpha=0.4,0.000001", "--sweep", "release=1,3")
    shares = [episode["share"] for episode in found["series"][0]["episodes"]]
    assert len(found["combinations"]) == 4
    assert max(shares) == 1
    assert min(shares) <= 0.5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate --process nope", "choose from"),
        ("simulate --param pi=1", "no parameter 'pi'"),
        ("simulate --process evans --param pi=2", "0 < pi"),
        ("simulate --param root=9 --length 2000", "overflow"),
        ("simulate --length 900000", "calendar"),
        ("evaluate --length 10", "below min_window"),
        ("evaluate --process evans --shocks t", "only 'psy'"),
        ("evaluate --process psy --transform log", "not positive"),
    ],
)
def test_bad_designs_are_refused(line, words):
    assert words in refusal(*line.split())
