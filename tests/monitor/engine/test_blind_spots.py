"""Young series, splits, the wrong frequency, untested spans, and the guarantees under the settings that mend them."""

import random
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bubblewatch
from support.data import FIELD_CASES, bubbly, message, messages, month, monthly
from support.feed import Feed, assert_same_results, fed
from support.service import as_json, query, refusal
from support.simulations import spoiled
from support.simulations.naive import walk

SPLIT = FIELD_CASES / "split_three_for_two.csv"


def daily(values, start="2020-01-01"):
    return pd.Series(values, pd.bdate_range(start, periods=len(values), name="date"), name="price")


def as_messages(prices):
    return [message("price", day.date().isoformat(), value) for day, value in prices.items()]


def with_the_split(folder):
    table = pd.read_csv(SPLIT)
    table["split"] = np.where(table["DATE"] == 20210106, 1.5, np.nan)
    table.to_csv(folder / "given.csv", index=False)
    return folder / "given.csv"


def test_a_young_series_is_graded_from_its_first_value():
    path = FIELD_CASES / "young_series.csv"
    prices = pd.read_csv(path)["Close"]
    result = bubblewatch.replay(path)
    (episode,) = result.episodes.to_dict("records")
    assert episode["severity"] == "warning"
    assert episode["rise"] == pytest.approx(prices.max() / prices[0] - 1)


def test_a_split_is_suggested_but_not_mended_until_it_is_given(tmp_path):
    for jumps in ("warn", "mend"):
        result = bubblewatch.replay(SPLIT, column="PRC", jumps=jumps)
        (notice,) = result.notices.to_dict("records")
        assert (notice["kind"], notice["time"]) == ("jump", pd.Timestamp("2021-01-06"))
        assert "3-for-2 split" in notice["message"]
        assert result.episodes.empty

    found = bubblewatch.replay(with_the_split(tmp_path), column="PRC", splits="split")
    expected = bubblewatch.replay(SPLIT, column="RETX", returns="fraction")
    assert found.episodes["start"].tolist() == [pd.Timestamp("2021-01-25")]
    assert found.episodes["rise"].tolist() == pytest.approx(expected.episodes["rise"].tolist(), rel=1e-3)
    assert "jump" not in found.notices["kind"].tolist()


@pytest.mark.parametrize(
    ("factor", "words"),
    [(4 / 5, "5-for-4 split"), (3 / 4, "4-for-3 split"), (3 / 2, "2-for-3 reverse split"), (5 / 4, "4-for-5 reverse")],
)
def test_small_and_reverse_splits_are_told(factor, words):
    prices = spoiled.rescaled(daily(np.exp(4 + 0.015 * walk(0, 200))), 150, factor)
    (text,) = bubblewatch.replay(prices).notices.query("kind == 'jump'")["message"]
    assert words in text


@pytest.mark.parametrize("setting", [{"jumps": "ignore"}, {"asset": "commodity"}], ids=str)
def test_no_split_is_suggested_where_it_is_not_wanted(setting):
    prices = spoiled.rescaled(daily(np.exp(4 + 0.02 * walk(0, 200))), 150, 0.8)
    assert "jump" in bubblewatch.replay(prices).notices["kind"].tolist()
    assert "jump" not in bubblewatch.replay(prices, **setting).notices["kind"].tolist()


def test_a_new_base_of_a_smooth_index_is_told():
    prices = spoiled.rescaled(monthly(np.exp(4 + 0.003 * walk(0, 200))), 150, 0.87)
    (text,) = bubblewatch.replay(prices, asset="housing").notices.query("kind == 'jump'")["message"]
    assert "a new base" in text


@pytest.mark.parametrize("split_day", [40, 77])
def test_the_trigger_price_is_in_todays_shares(split_day, tmp_path):
    whole = bubbly()[:78]
    split = [
        message("a", t, value / 1.5 if t >= split_day else value, ratio=1.5 if t == split_day else 0)
        for t, value in enumerate(whole)
    ]
    sql = "SELECT trigger_price FROM series"
    ((found,),) = query(fed(f"sqlite:///{tmp_path}/a.db", split, splits="ratio"), sql)
    ((expected,),) = query(fed(f"sqlite:///{tmp_path}/b.db", messages("a", whole)), sql)
    assert found == pytest.approx(expected / 1.5, rel=1e-6)


def test_ratios_that_cannot_be_used_are_refused(tmp_path):
    db = fed(f"sqlite:///{tmp_path}/a.db", [message("a", 0, 1.0, ratio=-2)], splits="ratio")
    assert "is negative" in query(db, "SELECT detail FROM rejected")[0][0]
    given_split = [with_the_split(tmp_path), "--column", "PRC", "--splits", "split"]
    assert "an input of its own" in refusal("replay", *given_split, "--divide-by", "split")


def test_resampling_keeps_a_split_from_the_middle_of_a_period():
    whole = daily(np.exp(4 + 0.01 * walk(0, 400)))
    table = spoiled.rescaled(whole, 301, 1 / 1.5).to_frame().assign(split=0.0)
    table.loc[table.index[301], "split"] = 1.5
    assert table.index[301].day_name() != "Friday"
    found = bubblewatch.replay(table, column="price", splits="split", resample="weekly")
    expected = bubblewatch.replay(whole, resample="weekly")
    np.testing.assert_allclose(found.readings["bsadf"], expected.readings["bsadf"], atol=1e-9)


def test_the_missed_alerts_come_out_right_in_the_service(services, db, tmp_path):
    sections = {"given": {"splits": "split"}}
    services.once(db, files={"paths": [FIELD_CASES / "halt_then_bubble.csv", FIELD_CASES / "young_series.csv"]})
    services.once(db, files={"paths": [SPLIT, with_the_split(tmp_path)], "column": "PRC"}, series=sections)
    states = {row["name"]: (row["since"], row["severity"]) for row in as_json("status", "--db", db)["series"]}
    assert states["halt_then_bubble"][0] == "2021-10-19"
    assert states["young_series"][1] == "warning"
    assert states["given"][0] == "2021-01-25"
    notices = query(db, "SELECT series, kind FROM notices WHERE kind IN ('halt', 'jump') ORDER BY series")
    assert notices == [("halt_then_bubble", "halt"), ("split_three_for_two", "jump")]


@pytest.mark.parametrize("size", [1, 1000])
def test_daily_values_of_a_monthly_series_raise_one_notice_that_is_sent_and_stays(db, size):
    payloads = as_messages(daily(bubbly()))
    for part in (payloads[:3], payloads[3:40], payloads[40:], [message("price", "2020-01-01", 9.0)]):
        fed(db, part, size, receivers={"hook": ["frequency"]})
    ((text,),) = query(db, "SELECT message FROM notices WHERE kind = 'frequency'")
    assert "set `frequency`" in text
    assert query(db, "SELECT count(*) FROM outbox") == [(1,)]


def test_ticks_of_a_daily_series_name_their_setting(db):
    fed(db, [message("a", f"2024-03-01T1{hour}:00:00Z", 1.0 + hour) for hour in range(6)], frequency="daily")
    ((text,),) = query(db, "SELECT message FROM notices")
    assert "set `ticks`" in text


def test_corrections_raise_no_frequency_notice_however_they_are_dated(db):
    prices = bubbly(0, 30, ())
    fed(db, messages("a", prices))
    for factor in (1.01, 1.02):
        fed(db, messages("a", prices * factor))
        fed(db, [message("a", month(t)[:-2] + "28", x * 0.99) for t, x in enumerate(prices)])
    assert query(db, "SELECT * FROM notices") == []


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda prices: spoiled.thinned(prices, 150, 5), "less often than its frequency"),
        (lambda prices: spoiled.interpolated(prices, 5), "interpolated"),
    ],
)
def test_a_feed_of_a_lower_frequency_is_told_once(spoil, words, tmp_path):
    prices = spoil(daily(np.exp(4 + 0.01 * walk(0, 300))))
    (text,) = bubblewatch.replay(prices).notices.query("kind == 'frequency'")["message"]
    assert words in text
    db = fed(f"sqlite:///{tmp_path}/a.db", as_messages(prices), 1, frequency="daily")
    assert query(db, "SELECT message FROM notices WHERE kind = 'frequency'") == [(text,)]


def test_untested_spans_give_their_reasons():
    prices = spoiled.without(spoiled.halted(monthly(bubbly(0, 160, ())), 60, 12), 100, 6)
    result = bubblewatch.replay(prices)
    expected = [
        {"start": month(0), "end": month(34), "reason": "warm-up"},
        {"start": month(67), "end": month(71), "reason": "halt"},
        {"start": month(100), "end": month(105), "reason": "gap"},
    ]
    assert result.to_dict()["series"][0]["untested"] == expected
    assert result.untested["start"].tolist() == [pd.Timestamp(span["start"]) for span in expected]
    assert bubblewatch.replay(prices, alerts=False).untested["reason"].tolist() == ["unwatched"]
    assert bubblewatch.replay(prices[:59].tolist()).untested["end"].tolist() == [34]


@st.composite
def spoiled_feeds(draw):
    """A seasonal bubble with a halt, a hole and a split, and settings for it."""
    prices = spoiled.with_season(monthly(bubbly(draw(st.integers(0, 99)), 150, [(90, 120)])))
    prices = spoiled.halted(prices, draw(st.integers(1, 130)), draw(st.integers(5, 14)))
    split_day = draw(st.integers(1, 149))
    table = spoiled.rescaled(prices, split_day, 1 / 1.5).to_frame()
    table["split"] = np.where(np.arange(150) == split_day, 1.5, 0)
    table = spoiled.without(table, draw(st.integers(1, 140)), draw(st.integers(0, 5)))
    choices = {"asset": st.just("housing"), "seasonal": st.booleans(), "splits": st.just("split")}
    return table, draw(st.fixed_dictionaries({}, optional=choices | {"jumps": st.just("mend")}))


@settings(max_examples=30)
@given(spoiled_feeds(), st.integers(75, 144))
def test_nothing_looks_ahead(feed, length):
    table, options = feed
    whole = bubblewatch.replay(table, column="price", **options)
    part = bubblewatch.replay(table[:length], column="price", **options)
    for name in ("readings", "alerts", "notices"):
        earlier = getattr(whole, name)[lambda rows: rows["time"] < table.index[length]]
        pd.testing.assert_frame_equal(getattr(part, name), earlier, atol=1e-9, rtol=0, check_dtype=False)


@settings(max_examples=15)
@given(spoiled_feeds(), st.integers(0, 99))
def test_the_order_of_arrival_does_not_matter(tmp_path_factory, feed, seed):
    table, options = feed
    folder = tmp_path_factory.mktemp("order")
    payloads = [
        message("price", row.Index.date().isoformat(), row.price, split=row.split) for row in table.itertuples()
    ]
    random.Random(seed).shuffle(payloads)
    for part in (payloads[:70], payloads[70:]):
        with closing(Feed(f"sqlite:///{folder}/live.db", **options)) as live:
            live.send(part, 23)
    bubblewatch.replay(table, column="price", db=f"sqlite:///{folder}/replay.db", **options)
    assert_same_results(f"sqlite:///{folder}/live.db", f"sqlite:///{folder}/replay.db", alerts=False)
    sql = "SELECT kind, time FROM notices WHERE kind IN ('halt', 'jump', 'gap', 'seasonal', 'frequency') ORDER BY 2, 1"
    assert query(f"sqlite:///{folder}/live.db", sql) == query(f"sqlite:///{folder}/replay.db", sql)
