"""Jumps and gaps: in a replay, and through the store."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import bubblewatch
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
from support.feed import Feed, assert_same_results, fed
from support.service import as_json, command, query

JUMPS = "SELECT * FROM notices WHERE kind = 'jump'"
NOTICES = "SELECT kind, CAST(time AS TEXT), message FROM notices ORDER BY time, kind"


def onsets(result, after, before):
    times = result.alerts.query("kind == 'onset'")["time"]
    return times[(times > after) & (times < before)].to_numpy()


@pytest.mark.parametrize(("rows", "factor"), [(1, 100), (1, 0.01), (9999, 0.25), (9999, 100), (5, 100)], ids=str)
@pytest.mark.parametrize(
    ("source", "span", "fault", "before"),
    [
        (LONG_DAILY, slice("1980", "1986"), "1981-01-02", "1987"),
        ("bitcoin_daily.csv", slice("2014", "2018-02"), "2017-04-01", "2018"),
    ],
    ids=["house prices", "bitcoin"],
)
def test_a_typo_a_split_or_pence_cannot_blind_a_mended_monitor(source, span, fault, before, rows, factor):
    clean = frame(source)["price"][span]
    faulty = clean.copy()
    first = clean.index.get_loc(fault)
    faulty.iloc[first : first + rows] *= factor
    expected = bubblewatch.replay(clean)
    warned = bubblewatch.replay(faulty, jumps="warn")
    mended = bubblewatch.replay(faulty, jumps="mend")
    for result in (warned, mended):
        assert result.notices.query("kind == 'jump'")["time"].iloc[0] == pd.Timestamp(fault)
        assert result.readings["value"].tolist() == faulty.tolist()
    expected_onsets = onsets(expected, fault, before)
    mended_onsets = onsets(mended, fault, before)
    assert len(mended_onsets) == len(expected_onsets) >= 2
    assert np.abs(mended_onsets - expected_onsets).max() <= np.timedelta64(3, "D")
    assert onsets(warned, fault, before).tolist() != expected_onsets.tolist()
    assert "jump" not in set(bubblewatch.replay(faulty, jumps="ignore").notices["kind"])


@pytest.mark.parametrize("source", [OIL, "sp500_shiller_monthly.csv", "nasdaq_daily.csv"], ids=case_id)
def test_clean_prices_raise_hardly_a_notice(source):
    assert bubblewatch.replay(frame(source)).notices["kind"].isin(["jump", "gap"]).sum() <= 2


@pytest.mark.parametrize("options", [{}, {"transform": "level"}, {"divide_by": "rent"}], ids=str)
def test_mending_holds_a_spike_flat_and_rescales_after_a_split(options):
    clean = bubbly()
    faulty = clean.copy()
    expected = clean.copy()
    faulty[40] = 100 * clean[40]
    expected[40] = clean[39]
    faulty[55:] = clean[55:] / 4
    expected[55:] = clean[55:] * clean[54] / clean[55]
    found, wanted = (
        bubblewatch.replay(monthly(prices[:99]).to_frame().assign(rent=2.0), column="price", jumps=jumps, **options)
        for prices, jumps in ((faulty, "mend"), (expected, "ignore"))
    )
    np.testing.assert_allclose(found.readings["bsadf"], wanted.readings["bsadf"], rtol=0, atol=1e-8)
    assert found.notices.query("kind == 'jump'")["time"].tolist() == [pd.Timestamp(month(t)) for t in (40, 55)]


def test_a_level_that_crosses_zero_is_no_jump_but_a_typo_in_it_is():
    rates = np.sin(np.arange(120) / 5) + np.random.default_rng(0).normal(0, 0.1, 120)
    rates[70] *= 100
    assert bubblewatch.replay(monthly(rates), transform="level").notices.query("kind == 'jump'")["time"].tolist() == [
        pd.Timestamp(month(70))
    ]


def test_replay_test_and_the_report_tell_of_jumps_and_gaps(tmp_path):
    prices = monthly(bubbly(0, bubbles=()))
    prices.iloc[50] *= 10
    prices.drop(prices.index[[20, *range(100, 124)]]).to_csv(tmp_path / "p.csv")
    for line in (["replay", "--report", tmp_path / "r.html"], ["test", "--paths", 100]):
        warnings = command(line[0], tmp_path / "p.csv", *line[1:]).err
        assert "warning: price jumped from" in warnings
        assert warnings.count("a gap of") == 1
    assert "a gap of 24 months between 1988-04-01 and 1990-05-01" in (tmp_path / "r.html").read_text()
    notices = as_json("replay", tmp_path / "p.csv")["series"][0]["notices"]
    assert [(n["series"], n["kind"], n["time"]) for n in notices if n["kind"] in ("jump", "gap")] == [
        ("price", "jump", month(50)),
        ("price", "gap", month(124)),
    ]


@pytest.mark.parametrize("jumps", ["warn", "mend"])
def test_a_correction_withdraws_its_notice_and_its_effect(db, tmp_path, jumps):
    prices = bubbly()
    prices[120:] /= 4
    right = messages("a", prices)
    wrong = [*right[:30], *right[40:60], message("a", 60, 100 * prices[60]), *right[61:]]
    for begin in range(0, 150, 25):
        fed(db, wrong[begin : begin + 25], 7, jumps=jumps)
    assert {("gap", month(40)), ("jump", month(60)), ("jump", month(120))} <= {row[:2] for row in query(db, NOTICES)}
    split = query(db, f"SELECT number FROM notices WHERE time = '{month(120)}'")
    fed(db, [right[60], *right[30:40]], jumps=jumps)
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/other.db", right, jumps=jumps), alerts=False)
    expected = bubblewatch.replay(monthly(prices, "a"), jumps=jumps).to_dict()["series"][0]["notices"]
    assert query(db, NOTICES) == sorted(
        ((n["kind"], n["time"], n["message"]) for n in expected), key=lambda n: n[1::-1]
    )
    assert query(db, f"SELECT number FROM notices WHERE time = '{month(120)}'") == split  # not raised again


def test_only_news_is_queued_and_only_for_those_who_ask(db):
    days = pd.date_range(end=pd.Timestamp.today(), periods=40).strftime("%Y-%m-%d")
    values = [1.0] * 5 + [9.0] * 34 + [90.0]
    with closing(Feed(db, frequency="daily", receivers={"old": ["onset", "end"], "new": ["jump"]})) as feed:
        feed.send([message("a", day, value) for day, value in zip(days, values, strict=True)])
        waiting = "SELECT receiver, CAST(time AS TEXT) FROM outbox JOIN notices USING (number)"
        assert (len(query(db, JUMPS)), query(db, waiting)) == (2, [("new", days[-1])])
        feed.send([message("a", days[-1], 9.1)])
    assert (len(query(db, JUMPS)), query(db, "SELECT * FROM outbox")) == (1, [])


def test_a_receiver_that_asks_gets_notices_in_order_and_the_metric_counts_them(services, receiver, tmp_path):
    prices = bubbly()
    prices[20] *= 100
    db = f"sqlite:///{tmp_path}/a.db"
    hook = {"url": receiver.url, "events": ["jump", "end"]}
    files = {"paths": [price_file(tmp_path, prices)]}
    defaults = {"jumps": "mend"}
    service = services.start(db, files=files, webhooks=[hook], defaults=defaults, delivery={"backfill": True})
    service.until(lambda: receiver.taken and not query(db, "SELECT 1 FROM outbox"), "the deliveries")
    both = "SELECT kind, time FROM notices WHERE kind = 'jump' UNION SELECT kind, time FROM alerts WHERE kind = 'end'"
    assert [(event["kind"], event["time"]) for event in receiver.taken] == query(db, f"{both} ORDER BY time")
    assert len(receiver.taken) > 2
    assert (receiver.taken[0]["time"], receiver.taken[0]["value"]) == (month(20), prices[20])
    assert service.metrics()["notices_total", "jump"] == 2


@pytest.mark.parametrize("transform", ["log", "level"])
@pytest.mark.parametrize(
    ("source", "after_crash"), [(OIL, "2009-06-01"), ("nasdaq_monthly.csv", "2003-03-01")], ids=case_id
)
def test_typos_are_seen_in_the_first_rows_and_after_a_crash(source, after_crash, transform):
    prices = frame(source).iloc[:, 0].copy()
    prices.iloc[2] *= 100
    prices.iloc[5:] /= 4
    prices[after_crash] /= 100
    jumps = bubblewatch.replay(prices, transform=transform, jumps="mend").notices.query("kind == 'jump'")
    assert jumps["time"].tolist() == [*prices.index[[2, 5]], pd.Timestamp(after_crash)]


@pytest.mark.parametrize(("source", "column"), [(US_STATES, "ca"), ("nasdaq_monthly.csv", "close")], ids=case_id)
def test_a_warning_that_a_typo_raises_says_so(source, column):
    prices = frame(source)[column].copy()
    prices.iloc[-1] *= 100
    result = bubblewatch.replay(prices)
    said = [found["message"].iloc[-1] for found in (result.alerts, result.notices.query("kind == 'escalation'"))]
    assert "may be an error in the data" in said[1]
    assert "can explain" not in "".join(said)
