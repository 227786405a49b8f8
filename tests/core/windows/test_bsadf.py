"""The statistic against plain least squares, statsmodels and published values."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import adfuller

import bubblewatch
from bubblewatch.core.windows.state import AdfWindows
from support.data import LONG_DAILY, frame
from support.simulations import naive


@pytest.mark.parametrize("lags", [0, 1, 2, 4, 7, 12])
@given(
    seed=st.integers(0, 10**6),
    spare=st.integers(2, 15),
    more=st.integers(0, 20),
    span=st.none() | st.integers(0, 12),
    level=st.sampled_from([0, 1e3, -1e6, 1e9]),
    power=st.sampled_from([-200, -30, 0, 20, 200]),
    root=st.sampled_from([0, 1.1]),
)
def test_it_equals_least_squares(lags, seed, spare, more, span, level, power, root):
    shortest = 2 * lags + 4 + spare
    longest = None if span is None else shortest + span
    x = level + naive.walk(seed, shortest + more) + root ** np.arange(shortest + more)
    found = bubblewatch.bsadf(np.ldexp(x, power), shortest, lags, longest)
    np.testing.assert_allclose(found, naive.bsadf(x, shortest, lags, longest), rtol=0, atol=1e-8)


@given(st.integers(0, 10**6), st.floats(1e-12, 1e12))
def test_scale_does_not_matter(seed, scale):
    x = naive.walk(seed, 200)
    np.testing.assert_allclose(bubblewatch.bsadf(x * scale), bubblewatch.bsadf(x), rtol=0, atol=1e-8)


@pytest.mark.parametrize(("release", "rows"), [("", 27), ("_2015q4", 37)])
@pytest.mark.parametrize("lags", [1, 4])
def test_the_dallas_feds_sequences(release, rows, lags):
    prices = frame(f"house_prices_quarterly{release}.csv")
    published = frame(f"house_prices_bsadf_lag{lags}{release}.csv")
    found = prices.apply(lambda country: bubblewatch.bsadf(country, rows + lags + 1, lags)).dropna()
    assert found.index.equals(published.index)
    assert found.shape[1] >= 23
    np.testing.assert_allclose(found, published[found.columns], rtol=0, atol=2e-6)


def test_psymonitors_values():
    found = bubblewatch.bsadf(frame("sp500_pd_datastream_monthly.csv")["pd"], 47, 1)[46:]
    assert (len(found), found[0], found.max()) == pytest.approx((501, -2.129083, 3.178556), abs=1e-6)


def test_a_long_series_agrees_with_pyexuber():
    x = naive.walk(3, 1500)
    np.testing.assert_allclose(
        bubblewatch.bsadf(x, 60, 1)[59:], pytest.importorskip("exuber").radf(x, 58, 1).bsadf[:, 0], rtol=0, atol=1e-7
    )


@pytest.mark.parametrize("source", [LONG_DAILY, "nasdaq_daily.csv"])
def test_decades_of_daily_prices_take_under_20_mb(source):
    x = np.log(frame(source).iloc[:, 0].to_numpy())
    bubblewatch.bsadf(x[:2000], 90)
    tracemalloc.start()
    found = bubblewatch.bsadf(x, 90)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert found[-1] == pytest.approx(max(naive.windows(x, len(x) - 1, 90, 1).values()), abs=1e-8)


@given(st.integers(0, 10**6), st.lists(st.integers(1, 60), min_size=2, max_size=8), st.sampled_from([None, 25, 64]))
def test_batches_change_no_bit_and_a_rebuild_no_more_than_rounding(seed, sizes, longest):
    x = naive.walk(seed, sum(sizes))
    whole, pieces, rebuilt = (AdfWindows(20, longest, 1) for _ in range(3))
    expected = np.array(whole.extend(x))
    parts = []
    for i, part in enumerate(np.split(x, np.cumsum(sizes)[:-1])):
        if i % 2:
            parts.append(pieces.extend(part))
        else:
            parts.append(np.transpose([pieces.push(value) for value in part]))
    np.testing.assert_array_equal(np.hstack(parts), expected)
    rebuilt.restore(x[: -sizes[-1]])
    np.testing.assert_allclose(rebuilt.extend(x[-sizes[-1] :]), expected[:, -sizes[-1] :], rtol=0, atol=1e-10)


@pytest.mark.parametrize(("rule", "theirs"), [("aic", "AIC"), ("bic", "BIC"), ("top-down", "t-stat")])
def test_lag_selection_agrees_with_statsmodels_at_any_scale(rule, theirs):
    changes = np.random.default_rng(5).normal(size=60)
    chosen = set()
    x = np.convolve(changes, [1, 0.3, 0.45], "valid").cumsum()

    def statistic(window, lags):
        t_ratio, _p_value, used_lag, *_ = adfuller(window, lags, autolag=theirs, result_object=False)
        chosen.add(used_lag)
        return t_ratio

    found = bubblewatch.bsadf(x, 25, 3, lag_rule=rule)
    np.testing.assert_allclose(found, naive.bsadf(x, 25, 3, statistic=statistic), rtol=0, atol=1e-8)
    np.testing.assert_allclose(bubblewatch.bsadf(1000 * x, 25, 3, lag_rule=rule), found, rtol=0, atol=1e-8)
    assert len(chosen) > 1


@pytest.mark.parametrize(
    "x", [np.ones(80), np.arange(80.0), 0.1 * np.arange(80), 1.05 ** np.arange(80), np.tile([1.0, 2.0], 40)]
)
@pytest.mark.parametrize("lags", [0, 1])
def test_a_series_without_noise_has_no_statistic(x, lags):
    assert np.isnan(bubblewatch.bsadf(x, 20, lags)).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1.0, np.nan],), "position 1"),
        ((np.ones((50, 2)),), "one column"),
        ((["a"],), "real numbers"),
        ((np.ones(50), 5), "raise it to at least 6"),
        ((np.ones(50), 36, 13), "lags"),
        ((np.ones(50), 36, 1, 30), "below min_window"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(bubblewatch.InputError, match=words):
        bubblewatch.bsadf(*arguments)
