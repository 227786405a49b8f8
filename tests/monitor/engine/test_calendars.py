"""Trading calendars. The expected sessions are from the exchanges' published holidays and hours."""

from contextlib import closing
from datetime import UTC, datetime

import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.calendars import Calendar
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import overdue_at_sql, run
from support.data import bubbly, message
from support.feed import Feed, fed
from support.service import as_json, query

# Each case: settings, ticks, and the closes with a calendar and without one.
CASES = {
    "Sunday's opening tick": (
        {"frequency": "weekly"},
        "24/5",
        {"2024-03-08T21:59:00Z": 1, "2024-03-10T21:05:00Z": 2, "2024-03-15T20:59:00Z": 3},
        {"2024-03-04": 1, "2024-03-11": 3},
        {"2024-03-04": 2, "2024-03-11": 3},
    ),
    "Friday's night session": (
        {"zone": "Asia/Tokyo"},
        "XTKS",
        {"2024-03-08T14:59:00+09:00": 1, "2024-03-08T17:00:00+09:00": 2, "2024-03-09T05:00:00+09:00": 3},
        {"2024-03-08": 1},
        {"2024-03-08": 2, "2024-03-09": 3},
    ),
    "a half day": (
        {"zone": "America/New_York", "close": "16:00"},
        "XNYS",
        {"2024-11-28T12:00:00-05:00": 1, "2024-11-29T12:59:59-05:00": 2, "2024-11-29T15:30:00-05:00": 3},
        {"2024-11-29": 2},
        {"2024-11-28": 1, "2024-11-29": 3},
    ),
    "the closing auction": (
        {"zone": "America/New_York", "close": "16:00"},
        "XNYS",
        {"2024-07-01T19:59:59Z": 1, "2024-07-01T20:00:00.350Z": 2, "2024-07-01T20:00:30Z": 3},
        {"2024-07-01": 2},
        {"2024-07-01": 1},
    ),
    "a session that opens on the evening before": (
        {},
        "CMES",
        {"2024-03-08T15:59:00-06:00": 1, "2024-03-10T17:30:00-05:00": 2},
        {"2024-03-08": 1, "2024-03-11": 2},
        {"2024-03-08": 1, "2024-03-10": 2},
    ),
    "a stated close of a market that never shuts": (
        {"zone": "America/New_York", "close": "17:00"},
        "24/5",
        {"2024-03-07T16:59:00-05:00": 1, "2024-03-07T18:00:00-05:00": 2, "2024-03-09T10:00:00-05:00": 3},
        {"2024-03-07": 1},
        {"2024-03-07": 1, "2024-03-09": 3},
    ),
    "midnight, round the clock": (
        {},
        "24/7",
        {"2024-03-09T23:59:59Z": 1, "2024-03-10T00:00:00Z": 2},
        {"2024-03-09": 1, "2024-03-10": 2},
        {"2024-03-09": 1, "2024-03-10": 2},
    ),
}


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("has_calendar", [True, False])
def test_ticks_close_by_the_exchanges_sessions_live_and_in_replay(db, tmp_path, case, has_calendar):
    settings, calendar, ticks, with_calendar, without = CASES[case]
    settings = settings | {"ticks": True} | ({"calendar": calendar} if has_calendar else {})
    expected = with_calendar if has_calendar else without
    with closing(Feed(db, **settings)) as feed:
        feed.send([message("a", time, value) for time, value in ticks.items()]).run_periodic_tasks(watermark=2e9)
    assert dict(query(db, "SELECT time, value FROM observations")) == expected

    filler = {f"{day.date()}T15:00:00Z": 9 for day in pd.date_range("2023-01-04", periods=12, freq="W-WED")}
    filler |= {f"{day.date()}T03:00:00Z": 9 for day in pd.date_range("2023-04-05", periods=12, freq="W-WED")}
    rows = "".join(f"{time},{value}\n" for time, value in (filler | ticks).items())
    (tmp_path / "a.csv").write_text("time,price\n" + rows)
    readings = bubblewatch.replay(tmp_path / "a.csv", min_window=6, **settings).to_dict()["series"][0]["readings"]
    assert {row["time"]: row["value"] for row in readings if row["time"] > "2024"} == expected


def daily_messages(days):
    return [
        message("a", str(day.date()), value)
        for day, value in zip(days, bubbly(length=len(days), bubbles=()), strict=True)
    ]


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(("calendar", "gaps", "notices"), [(None, 2, 2), ("XSHG", 1, 1)])
def test_a_holiday_is_no_gap_but_missing_sessions_are(db, calendar, gaps, notices):
    # Shanghai shut from 10 to 28 February 1999, for the new year.
    spans = [("1999-01-04", "1999-02-09"), ("1999-03-01", "1999-03-12"), ("1999-04-05", "1999-04-09")]
    days = [day for span in spans for day in pd.bdate_range(*span)]
    fed(db, daily_messages(days), size=7, frequency="daily", calendar=calendar)
    assert query(db, "SELECT gaps FROM series") == [(gaps,)]
    assert len(query(db, "SELECT * FROM notices WHERE kind = 'gap'")) == notices
    prices = pd.Series(bubbly(length=len(days), bubbles=()), pd.DatetimeIndex(days))
    untested = bubblewatch.replay(prices, min_window=10, calendar=calendar).untested
    assert (untested["reason"] == "gap").sum() == gaps


@pytest.mark.parametrize(("last_day", "extra_days"), [("2019-04-26", 8), ("2019-04-19", 0)])
def test_a_holiday_is_no_silence(db, last_day, extra_days):
    # Tokyo shut from 27 April to 6 May 2019.
    with closing(Feed(db, frequency="daily", calendar="XTKS")) as feed:
        feed.send(daily_messages(pd.bdate_range("2019-04-01", last_day)))
        with feed.store.database.reading() as connection:
            (state,) = queries.series_states(connection)
            assert run(connection, f"SELECT {overdue_at_sql(connection)} FROM series").scalar() == state.overdue_at
    assert state.silent_at - state.received_at == pytest.approx(86_400 * (5 + extra_days))
    assert state.overdue_at - datetime.fromisoformat(last_day).replace(tzinfo=UTC).timestamp() == 86_400 * (
        12 + extra_days
    )
    assert as_json("status", "--db", db)["series"][0]["settings"]["zone"] == "Asia/Tokyo"


def test_beyond_a_calendars_years_weekdays_count_and_it_says_so(caplog):
    tokyo = Calendar("XTKS")  # the library knows it from 1997
    assert tokyo.session(datetime(1990, 1, 6).toordinal()) is None
    monday = tokyo.session(datetime(1990, 1, 8).toordinal())
    assert monday.close == datetime(1990, 1, 8, 6, tzinfo=UTC).timestamp() * 1e9
    assert "does not reach 1990-01-06" in caplog.text
