"""Verdicts that could mislead, each with its right answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bubblewatch
from bubblewatch import threshold_cache
from bubblewatch.core.detection.roots import episode_root
from bubblewatch.core.fundamentals.present_value import present_value
from support.data import US_STATES, bubbly, case_id, frame, monthly, reference, state_null
from support.service import command
from support.simulations import nulls, studies


def house_price_null(place):
    """California's prices are in the repository, and those of countries are outside data."""
    return state_null(place) if place == "ca" else nulls.house_prices(place)


def test_the_2008_crash_is_volatility_and_no_finding():
    found = bubblewatch.test(reference("nasdaq_daily.csv"), start="2005", end="2008", paths=300)["series"][0]
    assert found["gsadf"]["p_value"] < 0.01
    assert found["gsadf"]["wild_p_value"] == pytest.approx(0.18, abs=0.07)
    assert found["explosive"] is False


@pytest.mark.parametrize("name", ["drift 0.5σ", "volatility × 3", "ca", "japan"])
def test_the_verdict_holds_where_the_gaussian_p_value_fails(name):
    paths = nulls.walks(nulls.NULLS.get(name) or house_price_null(name), np.random.default_rng(0), 60, 100, 40)
    found = bubblewatch.test(pd.DataFrame(paths.T), transform="level", jumps="ignore", paths=100)["series"]
    assert np.mean([series["gsadf"]["p_value"] <= 0.05 for series in found]) > 0.25
    assert np.mean([series["explosive"] for series in found]) < 0.12


def test_a_long_sample_is_bootstrapped_at_a_coarser_step_and_keeps_its_bubble():
    logs = 0.01 * np.random.default_rng(0).normal(size=4100).cumsum()
    logs[3000:3400] += 0.02 * 1.015 ** np.arange(400)
    found = bubblewatch.test(
        np.exp(logs), frequency="daily", max_window=300, thresholds="pwy", statistic="forward", paths=100
    )
    (series,) = found["series"]
    assert series["explosive"] is True
    assert series["direction"] == "up"


def test_a_crash_is_no_bubble():
    data = monthly(1 / bubbly(length=100)).to_frame()
    data["fundamental"] = bubbly(1, 100, bubbles=())
    (found,) = bubblewatch.test(data, column="price", against="fundamental")["series"]
    assert found["direction"] == "down"
    assert found["verdict"] == "no bubble: the price's only explosive move is a fall"


def test_the_crash_of_1974_is_no_bubble():
    options = {"column": "real_price", "against": "real_dividend", "start": "1971", "end": "1980"}
    (found,) = bubblewatch.test(reference("sp500_shiller_monthly.csv"), **options)["series"]
    assert found["direction"] == "down"
    assert found["verdict"] == "no bubble: the price's only explosive move is a fall"


@pytest.mark.parametrize(
    ("fundamental", "word"),
    [(bubbly(2), "inconclusive"), (bubbly(2, bubbles=((125, 155),)), "bubble"), (1 / bubbly(2, 100), "bubble")],
    ids=["at the same time", "later", "in a fall"],
)
def test_only_a_fundamental_that_rises_at_the_same_time_excuses_the_price(fundamental, word):
    data = pd.DataFrame({"price": monthly(bubbly()), "d": monthly(fundamental)}).dropna()
    assert bubblewatch.test(data, column="price", against="d", paths=200)["series"][0]["verdict"].startswith(word)


def test_a_divisor_is_a_fundamental_only_if_it_is_a_payoff_and_then_it_is_said(tmp_path):
    monthly(bubbly()).to_frame().assign(cpi=bubbly(1, bubbles=()), rent=bubbly(3, bubbles=())).to_csv(
        tmp_path / "p.csv"
    )
    cpi = command("test", tmp_path / "p.csv", "--divide-by", "cpi", "--paths", 100)
    rent = command("test", tmp_path / "p.csv", "--divide-by", "rent", "--paths", 100)
    assert "Verdict" not in cpi.out
    assert "--against" in cpi.err
    assert "Verdict: bubble" in rent.out
    assert "takes 'rent' for the fundamental" in rent.err


@pytest.mark.parametrize("place", ["ca", "japan"])
def test_the_panel_test_holds_its_size_under_momentum(place):
    assert studies.panel_size(house_price_null(place), 50, 70) <= 0.12


def test_an_episodes_interval_is_the_t_interval_from_start_to_peak_or_none():
    x = np.log(bubbly())[70:96]
    for steps in (5, 20):
        low, high = sm.OLS(x[-steps:], sm.add_constant(x[-steps - 1 : -1])).fit().conf_int()[1]
        found = episode_root(x, x[-steps - 1 :])
        assert (found.root_low, found.root_high) == pytest.approx(
            (min(low, found.root), max(high, found.root)), abs=1e-3
        )
    too_short = episode_root(x, x[-5:])
    assert too_short.root_low is None
    assert too_short.root_high is None


def test_the_intervals_of_detected_episodes_cover():
    paths = bubblewatch.simulate("psy", paths=300)
    result = bubblewatch.replay(paths, transform="level", jumps="ignore")
    bubble_times = paths.query("explosive == 1")["time"]
    peaks_in_bubble = result.episodes["peak"].between(bubble_times.iloc[0], bubble_times.iloc[-1])
    found = result.episodes[peaks_in_bubble].dropna(subset="root_low")
    assert len(found) > 150
    assert np.mean((found["root_low"] < 1.0566) & (found["root_high"] > 1.0566)) > 0.9
    assert result.alerts.query("kind == 'onset'")["root_low"].isna().all()


@pytest.mark.parametrize(
    ("source", "column", "start", "end"),
    [(US_STATES, "ca", "1995", "2005"), ("nasdaq_monthly.csv", "close", "1990", "2000-02")],
    ids=case_id,
)
def test_the_samples_root_intervals_and_overvaluation(source, column, start, end):
    options = {"column": column, "start": start, "end": end, "lags": 0, "statistic": "forward", "thresholds": "pwy"}
    (found,) = bubblewatch.test(frame(source), overvalued=0.2, paths=100, **options)["series"]
    assert found["root"]["intervals"]
    root = found["root"]["root"]
    times = [row["time"] for row in found["readings"]]
    for level, (low, high) in found["root"]["intervals"].items():
        spread = stats.cauchy.ppf((1 + float(level)) / 2) * (root**2 - 1) / root ** (len(times) - 1)
        assert (low, high) == pytest.approx((root - spread, root + spread))
    over = found["root"]["overvaluation"]
    steps = len(times) - 1 - times.index(over["since"])
    assert over["final"] == pytest.approx(1.2 ** (root**steps) - 1)
    assert over["final"] > 0.2


def test_pwy_thresholds_simulate_nothing_and_their_p_values_stay_close(tmp_path, monkeypatch):
    simulated = bubblewatch.replay(bubbly(), statistic="forward").readings["p_value"]
    monkeypatch.setattr(threshold_cache, "simulate_table", None)
    np.testing.assert_allclose(
        bubblewatch.replay(bubbly(), statistic="forward", thresholds="pwy").readings["p_value"], simulated, atol=0.05
    )
    assert bubblewatch.Detector(statistic="forward", thresholds="pwy", min_window=41, lags=0).update(1.0)


def sp500_with_rates():
    return frame("sp500_shiller_monthly.csv").join(frame("tbill3m_monthly.csv"))["1990":"2020-06"]


def made_up_stock_with_rates():
    """As long as `sp500_with_rates`, with a bubble that peaks in December 1999."""
    prices = monthly(bubbly(0, 366, bubbles=((210, 240),)))
    dividends = bubbly(1, 366, bubbles=()) / 30
    rates = bubbly(2, 366, bubbles=()) / 15
    return prices.to_frame().assign(dividend=dividends, tbill3m=rates)


@pytest.mark.parametrize("stock", [made_up_stock_with_rates, sp500_with_rates])
def test_the_var_fundamental_is_the_discounted_sum_of_statsmodels_forecasts(stock):
    data = stock()
    prices = data["price"].to_numpy()
    dividends = data["dividend"].to_numpy() / 12
    rates = np.log1p(data["tbill3m"].to_numpy() / 100) / 12
    found = present_value(prices, dividends, rates, 2)
    series = np.column_stack([np.diff(np.log(dividends)), rates[1:]])
    centred = series - series.mean(axis=0)
    fitted = sm.tsa.VAR(centred).fit(2, trend="n")
    sums = [found.discount ** np.arange(4000) @ fitted.forecast(centred[:t], 4000) @ [1, -1] for t in (50, 200, 365)]
    np.testing.assert_allclose(np.diff(found.fundamental(dividends, rates)[[50, 200, 365]]), np.diff(sums), atol=1e-8)
    tested = bubblewatch.test(data, column="price", divide_by="dividend", var_rate="tbill3m", paths=100).readings
    assert abs(tested["residual"].mean()) < 0.15
    assert tested.set_index("time")["residual"].idxmax().year in (1999, 2000)


@pytest.mark.parametrize(
    ("source", "place"),
    [(US_STATES, "ca"), ("house_prices_quarterly.csv", "us"), ("house_prices_quarterly.csv", "japan")],
    ids=case_id,
)
def test_evaluate_finds_the_rate_that_a_direct_simulation_does(source, place):
    prices = frame(source)[place]
    found = bubblewatch.evaluate(prices=prices, paths=200)
    direct = np.mean(
        [nulls.alarm_rate(house_price_null(place), age, 300, frequency="quarterly") for age in (40, 110, 180)]
    )
    rates = {detector["statistic"]: detector["false_alarm_rate"]["value"] for detector in found["detectors"]}
    assert rates["bsadf"] == found["false_alarm_rate"]["value"]
    assert rates["bsadf"] == pytest.approx(direct, abs=0.1)
    assert rates["robust"] < 0.07
    assert found["null"] == "sieve"
    assert "sieve bootstrap" in repr(found)
    wild = bubblewatch.evaluate(prices=prices, paths=200, null="wild", detectors="none")
    assert wild["false_alarm_rate"]["value"] < 0.15


def test_evaluate_takes_the_psy_window_from_the_files_length():
    options = {
        "min_window": "psy",
        "max_window": 30,
        "control_window": 4,
        "detectors": "none",
        "length": 60,
        "paths": 9,
    }
    assert bubblewatch.evaluate(prices=bubbly(), **options)["settings"]["min_window"] == 24


def test_replay_says_that_live_fundamentals_can_miss_a_bubble(tmp_path):
    monthly(bubbly()).to_frame().assign(a=bubbly(1, bubbles=()), b=bubbly(2, bubbles=())).to_csv(tmp_path / "p.csv")
    done = command("replay", tmp_path / "p.csv", "--fundamentals", "a,b", "--max-window", 40)
    assert "absorb part of a bubble" in done.err


def test_neither_a_trend_nor_inflation_in_the_fundamental_excuses_a_bubble():
    trend = monthly(np.exp(np.random.default_rng(0).normal(0.007, 0.01, 160).cumsum()))
    cpi = monthly(np.exp(0.01 * 1.04 ** np.arange(160)))
    data = pd.DataFrame({"price": monthly(bubbly()) * trend, "d": trend, "cpi": cpi})
    (real,) = bubblewatch.test(data, column="price", against="d", paths=200)["series"]
    assert real["verdict"].startswith("bubble")
    assert real["fundamental"]["gsadf"]["p_value"] < 0.5
    nominal = data.assign(price=data["price"] * cpi, d=trend * cpi, real_d=trend)
    for name in ("d", "real_d"):
        (found,) = bubblewatch.test(nominal, column="price", divide_by="cpi", against=name, paths=200)["series"]
        assert found["verdict"] == real["verdict"]
        assert found["fundamental"]["gsadf"]["statistic"] == pytest.approx(real["fundamental"]["gsadf"]["statistic"])


@pytest.mark.parametrize("unit", [1e-3, 100])
def test_least_squares_dates_do_not_depend_on_the_unit(unit):
    prices = frame(US_STATES)["ca"]["1990":"2015"]
    expected = bubblewatch.test(prices, paths=100)["series"][0]["dating"]
    dates = bubblewatch.test(unit * prices, paths=100)["series"][0]["dating"]
    assert "2005" < dates["peak"] < "2008"
    assert dates == expected


@pytest.mark.parametrize("unit", [1e-3, 1, 100])
def test_least_squares_dates_find_spains_boom_in_any_unit(unit):
    ratios = pd.read_csv(reference("price_to_rent_quarterly.csv", "panels"), index_col=0, parse_dates=True)
    ratio = ratios["spain"]["1995":"2015"]
    dates = bubblewatch.test(unit * ratio, paths=100)["series"][0]["dating"]
    assert dates["peak"] == str(ratio.idxmax().date())
    assert dates["onset"][:4] in ("1997", "1998")


@pytest.mark.parametrize(
    ("source", "column", "start", "end"),
    [(US_STATES, "nv", "2004", "2013"), ("sp500_shiller_monthly.csv", "real_price", "2003", "2010")],
    ids=case_id,
)
def test_a_sample_that_fell_is_given_no_explosive_root_in_words(source, column, start, end):
    """In these samples the least-squares root is below 1, and only the correction of its bias lifts it above."""
    found = bubblewatch.test(frame(source), column=column, start=start, end=end, paths=100)
    root = found["series"][0]["root"]
    assert root["root_ls"] < 1 < root["root"]
    assert "sample's root" not in str(found)


def test_a_sample_that_rose_explosively_is_given_its_root_in_words():
    found = bubblewatch.test(frame(US_STATES), column="ca", start="1995", end="2005", paths=100)
    assert "sample's root" in str(found)
