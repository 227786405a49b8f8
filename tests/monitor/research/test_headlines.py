"""What `test` says first, and how it dates each bubble."""

import numpy as np
import pytest

import bubblewatch
from bubblewatch.core.offline.regimes import Span, date_bubbles
from support.data import US_STATES, frame


def _real_nasdaq():
    prices = frame("nasdaq_monthly.csv")["1973-02":"2005-06"]
    return (prices["close"] / prices["cpi"]).rename("nasdaq")


def test_the_nasdaqs_headline_names_the_deciding_test_and_those_that_disagree():
    findings = bubblewatch.test(_real_nasdaq(), min_window=39)
    (series,) = findings["series"]
    assert series["decided_by"] == {"test": "gsadf", "null": "sieve", "p_value": series["gsadf"]["sieve_p_value"]}
    assert {row["null"] for row in series["disagreeing"] if row["test"] == "sadf"} == {"gaussian", "wild", "sieve"}
    assert "the tests disagree" in str(findings)
    assert "SADF rejects it on all three p-values" in str(findings)
    assert "no significant" not in str(findings)
    for dates in (series["dating"], *series["bubbles"]):
        assert "1990" < dates["onset"] < "1999"
        assert dates["peak"] == "2000-02-01"
    assert len(series["bubbles"]) == 1


def test_a_panels_table_says_which_test_decided():
    text = str(bubblewatch.test(frame(US_STATES)[["ca", "oh", "tx"]], paths=100))
    assert "decided" in text.lower()
    assert "disagree" in text.lower()


def test_both_us_housing_bubbles_have_pyexubers_dates():
    prices = frame("house_prices_quarterly.csv")["us"]
    bubbles = bubblewatch.test(prices, transform="level", min_window="psy", paths=100)["series"][0]["bubbles"]
    assert [(bubble["onset"], bubble["peak"]) for bubble in bubbles] == [
        ("1995-01-01", "2006-01-01"),
        ("2012-04-01", "2022-04-01"),
    ]
    theirs = pytest.importorskip("exuber").dating_hlw(prices.to_numpy()).episodes["series1"][-2:]
    for ours, episode in zip(bubbles, theirs, strict=True):
        assert abs(prices.index.get_loc(ours["onset"]) - episode.origination) <= 1
        assert abs(prices.index.get_loc(ours["peak"]) - episode.collapse) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_two_made_up_bubbles_are_each_dated(seed):
    noise = np.random.default_rng(seed).normal(size=300)
    values = np.full(300, 100.0)
    for position in range(1, 300):
        root = 1.03 if 60 < position % 150 <= 95 else 0.9 if 95 < position % 150 <= 105 else 1
        values[position] = root * values[position - 1] + 0.5 * noise[position]
    first, second = date_bubbles(values, [Span(70, 97), Span(220, 247)])
    assert (first.peak, second.peak) == (95, 245)
    assert first.onset == pytest.approx(60, abs=3)
    assert second.onset == pytest.approx(210, abs=3)


def test_no_wide_root_interval_is_printed():
    findings = bubblewatch.test(frame(US_STATES)["dc"], paths=100)
    episodes = [row for row in findings["series"][0]["episodes"] if row["root_low"] is not None]
    is_wide = [row["root_high"] - row["root_low"] > 0.5 for row in episodes]
    assert any(is_wide)
    assert [f"{row['root_low']:.3f} to {row['root_high']:.3f}" not in str(findings) for row in episodes] == is_wide
    assert "too short for an interval" in str(findings)
