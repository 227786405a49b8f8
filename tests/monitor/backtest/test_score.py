import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.detection.coverage import Coverage
from support.data import LONG_DAILY, PANELS, US_STATES, bubbly, case_id, frame, monthly, price_file, reference
from support.service import as_json, command, refusal


def rule_named(scorecard, name):
    (rule,) = [rule for rule in scorecard["rules"] if rule["rule"] == name]
    return rule


@pytest.mark.parametrize(
    ("panel", "flags", "base", "counts"),
    [
        ("industries", "", 0.13, [(33, 239), (33, 137), (101, 414)]),
        ("commodities", "", 0.19, [(66, 129), (63, 85), (143, 244)]),
        ("BIS house prices", "--fall 0.15 --years 5", 0.23, [(22, 84), (16, 34), (25, 52)]),
        ("price to rent", "--fall 0.15 --years 5", 0.23, [(11, 44), (4, 14), (11, 23)]),
        ("US states", "--fall 0.15 --years 5", 0.07, [(1, 133), (6, 52), (26, 114)]),
    ],
)
def test_the_reference_counts(panel, flags, base, counts, monkeypatch):
    if panel == "commodities":  # the reference gave the detector every repeat of an administered price
        monkeypatch.setattr(Coverage, "note_halts", lambda *_: None)
    path = US_STATES if panel == "US states" else reference(PANELS[panel], "panels")
    found = as_json("score", path, *flags.split())
    assert round(found["base_rate"], 2) == base
    assert [(rule["crashes"], rule["signals"]) for rule in found["rules"]] == counts


@pytest.mark.parametrize("source", [LONG_DAILY, PANELS["crypto"]])
def test_daily_prices_against_a_plain_loop(source):
    prices = frame(source, "panels").iloc[:, 0].dropna()
    found = bubblewatch.score(prices, fall=0.3, years=0.5, rise_years=1)
    horizon = pd.DateOffset(months=6)
    crashed = {}
    run_ups = []
    for time in prices.index[89:]:
        if time + horizon > prices.index[-1]:
            continue
        after = prices[time : time + horizon]
        crashed[time] = (1 - after / after.cummax()).max() >= 0.3
        has_doubled = prices[time] / prices.asof(max(time - pd.DateOffset(years=1), prices.index[0])) >= 2
        if has_doubled and (not run_ups or time >= run_ups[-1] + horizon):
            run_ups.append(time)
    assert run_ups
    assert found["base_rate"] == pytest.approx(np.mean(list(crashed.values())))
    rule = rule_named(found, "run-up")
    assert rule["signals"] == len(run_ups)
    assert rule["crashes"] == sum(crashed[time] for time in run_ups)


def test_one_bubble_gives_its_lead_time_and_the_rise_forgone():
    prices = monthly(bubbly())
    escalated = prices.index.get_loc(bubblewatch.replay(prices).episodes["escalated"].dropna().iloc[0])
    found = bubblewatch.score(prices)
    rule = rule_named(found, "escalation")
    assert found["distinct_crashes"] == 1
    assert rule["signals"] == 1
    assert rule["crashes_warned"] == 1
    assert rule["interval"] is None
    assert rule["lead_years"] == pytest.approx((100 - escalated) / 12, abs=0.01)
    assert rule["further_rise"] == pytest.approx(prices.iloc[99] / prices.iloc[escalated] - 1)
    assert rule["path"][0]["change"] == pytest.approx(
        prices.iloc[escalated - 24] / prices.iloc[escalated] - 1, abs=0.01
    )


@pytest.mark.parametrize(
    ("source", "options"), [(US_STATES, {"fall": 0.15, "years": 5}), (PANELS["industries"], {})], ids=case_id
)
def test_copies_of_a_series_do_not_narrow_the_intervals(source, options):
    panel = frame(source, "panels").iloc[:, :8]
    one = rule_named(bubblewatch.score(panel, **options), "run-up")
    many = rule_named(bubblewatch.score(panel.join(panel.add_suffix(" again")), **options), "run-up")
    low, high = one["interval"]
    assert low < high
    assert many["signals"] == 2 * one["signals"]
    assert many["interval"] == pytest.approx(one["interval"])


def test_detectors_side_by_side_and_the_report(tmp_path):
    flags = ["--detectors", "robust,max,cusum", "--report", tmp_path / "s.html"]
    done = command("score", price_file(tmp_path), *flags)
    assert done.status == 0
    assert [line.split()[0] for line in done.out.splitlines()[-4:]] == ["bsadf", "robust", "max", "cusum"]
    assert "data:image/svg+xml" in (tmp_path / "s.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"), [("--fall 40", "fall"), ("--years 50", "lower years"), ("--detectors x", "statistic")]
)
def test_bad_requests(tmp_path, flags, words):
    assert words in refusal("score", price_file(tmp_path), *flags.split())
