"""Shapes from real files and public bug reports: the samples in tests/data/field-cases, and others of their kinds."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch import InputError
from support.data import FIELD_CASES, OIL, US_STATES, reference
from support.reading import DAYS, VALUES, lines, only, pairs, read
from support.service import as_json, command, query

# Each case: the reading options, and each series' count, first date, last date and first value.
CASES = {
    "side_one_header.csv": ({"column": "Costs"}, [(45, "1970-01-01", "2014-01-01", 100.76)]),
    "side_annual_then_monthly.csv": ({"column": "Costs"}, [(70, "1950-01-01", "2019-01-01", 100.76)]),
    "side_bdh.csv": (
        {"all_columns": True},
        [(120, "2022-01-03", "2022-06-17", 100.42), (120, "2022-03-01", "2022-08-15", 100.23)],
    ),
    "adjusted_ignored.csv": ({}, [(150, "2022-01-03", "2022-07-29", 100.42)]),
    "epoch_units_change.csv": ({}, [(200, "2024-09-01", "2025-03-19", 62499.77)]),
    "evening_stamps.csv": ({"shift_days": 1}, [(150, "2024-01-03", "2024-07-30", 99.041)]),
    "dutch_period_codes.csv": ({}, [(72, "2015-01-01", "2020-12-01", 100.0)]),
    "year_week_digits.csv": ({}, [(130, "2019-01-07", "2021-06-28", 101.27)]),
    "ended_series_note.csv": (
        {"all_columns": True},
        [(40, "2005-01-01", "2014-10-01", 100.4), (33, "2005-01-01", "2013-01-01", 100.2)],
    ),
    "contents_sheet_first.xlsx": ({}, [(40, "2005-03-01", "2014-12-01", 80.3)]),
}
WEEKS = pd.date_range("2019-01-07", periods=120, freq="7D")
YEARS = pd.date_range("1900-01-01", periods=120, freq="YS")


def summary(rows):
    return len(rows), rows[0][0], rows[-1][0], rows[0][1]


@pytest.mark.parametrize("name", CASES)
def test_a_field_case_is_replayed_rightly(name):
    options, expected = CASES[name]
    series = bubblewatch.replay(FIELD_CASES / name, **options).to_dict()["series"]
    assert [summary([(row["time"], row["value"]) for row in one["readings"]]) for one in series] == expected


@pytest.mark.database("sqlite")
def test_the_service_reads_every_field_case_as_replay_does(services, db):
    services.once(db, files=[{"paths": [FIELD_CASES / name], "prefix": f"{name}/"} | CASES[name][0] for name in CASES])
    assert query(db, "SELECT * FROM rejected") == []
    for name, (_, expected) in CASES.items():
        names = query(db, f"SELECT name FROM series WHERE name LIKE '{name}/%' ORDER BY 1")
        stored = [
            query(db, f"SELECT time, value FROM observations WHERE series = '{one}' ORDER BY 1") for (one,) in names
        ]
        assert list(map(summary, stored)) == expected


def side_by_side(head, left, right, between=""):
    rows = [f"{one}{between},{other}\n" for one, other in zip(left, right, strict=True)]
    return head + "\n" + "".join(rows)


LEFT = lines("{t:%Y-%m-%d},{x}").splitlines()
RIGHT = lines("{t:%Y-%m-%d},{x}", times=WEEKS).splitlines()
ANNUAL = lines("{t:%Y},{x}", times=YEARS).splitlines()


@pytest.mark.parametrize(
    ("content", "names", "times"),
    [
        (side_by_side("Year,a,Date,b", ANNUAL, LEFT), "ab", (YEARS, DAYS)),
        (side_by_side("Date,a,Year,b", LEFT, ANNUAL), "ab", (DAYS, YEARS)),
        (side_by_side("a,,b,\nDate,PX_LAST,Date,PX_LAST", LEFT, RIGHT), "ab", (DAYS, WEEKS)),
        (side_by_side(",a,,,b\nDates,Last,,Dates,Last", LEFT, RIGHT, ","), "ab", (DAYS, WEEKS)),
        (side_by_side("AAA,,,BBB,", LEFT, RIGHT, ","), ("AAA", "BBB"), (DAYS, WEEKS)),
        (
            side_by_side("Ticker,Date,Close,Ticker,Date,Close", [f"a,{r}" for r in LEFT], [f"b,{r}" for r in RIGHT]),
            "ab",
            (DAYS, WEEKS),
        ),
    ],
    ids=range(6),
)
def test_each_table_side_by_side_keeps_its_name_and_dates(content, names, times):
    assert read(content, all_columns=True)[0] == dict(zip(names, map(pairs, times), strict=True))


def test_an_input_from_another_table_is_matched_by_date_or_refused(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(side_by_side("Date,price,Date,cpi", LEFT, RIGHT))
    with pytest.raises(InputError, match="join"):
        bubblewatch.replay(path, divide_by="cpi")
    joined = bubblewatch.replay(path, divide_by="cpi", join=path).readings["bsadf"]
    cpi = pd.Series(VALUES, WEEKS).reindex(DAYS, method="ffill")
    np.testing.assert_allclose(joined, bubblewatch.replay(pd.Series(VALUES, DAYS) / cpi).readings["bsadf"], atol=1e-9)

    path.write_text(side_by_side("Date,price,Reported,cpi", LEFT, RIGHT))  # here each row is one record
    assert len(bubblewatch.replay(path, divide_by="cpi").readings) == 120


@pytest.mark.parametrize(
    "name", ["adjusted", "AdjustedClose", "closeadj", "Close_Adjusted", "adj", "Split-adjusted close", "調整後終値"]
)
def test_an_adjusted_close_wins_in_any_spelling(name):
    assert only(lines("{t:%Y-%m-%d},1,{x},2,3", f"date,close,{name},adj factor,AdjVolume")) == pairs()


def test_an_adjusted_column_of_unclear_meaning_is_named():
    assert "'CPI adj level'" in read(lines("{t:%Y-%m-%d},{x},1", "date,close,CPI adj level"))[1]
    with pytest.raises(InputError, match="which column"):
        read(lines("{t:%Y-%m-%d},{x},1", "date,unadjusted,adjusted"))


@pytest.mark.parametrize("units", [(1, 10**3), (10**3, 10**6), (10**9, 10**3)])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_the_epoch_unit_may_change(units, zone):
    stamps = [(int(day.timestamp()) + 3600) * units[index >= 70] for index, day in enumerate(DAYS)]
    assert only(lines("{t},{x}", "time,price", stamps), zone=zone) == pairs()


def test_milliseconds_from_1970_on_are_not_taken_for_two_units():
    days = pd.date_range("1970-01-03", periods=120, freq="20D")
    assert only(
        lines("{t},{x}", "time,price", [int(day.timestamp()) * 1000 for day in days]), frequency="daily"
    ) == pairs(days)


@pytest.mark.parametrize("form", ["{t:%Y-%m-%d %H:%M}", "{t:%Y-%m-%dT%H:%M:%SZ}"])
def test_bars_stamped_at_new_yorks_close_on_the_evening_before_are_warned_of(form):
    evenings = (DAYS - pd.Timedelta(hours=7)).tz_localize("America/New_York").tz_convert("UTC")
    content = lines(form + ",{x}", "time,close", evenings)
    assert read(content)[1].endswith("pass --shift-days 1")
    assert read(content, shift_days=1) == ({"close": pairs()}, "")


def test_a_week_from_sunday_to_thursday_without_evening_times_raises_no_warning():
    assert read(lines("{t:%Y-%m-%d},{x}", "date,close", DAYS - pd.Timedelta(days=1)))[1] == ""


@pytest.mark.parametrize(
    ("form", "heading"),
    [
        ("{t:%G%V}", "period"),
        ("{t:%G.%V}", "week"),
        ("{t:%G-%V}", "week"),
        ("{t:%GKW%V}", "Zeit"),
        ("KW {t:%V/%G}", "Zeit"),
    ],
)
def test_weeks_in_any_spelling(form, heading):
    assert only(lines(form + ",{x}", f"{heading},price", WEEKS)) == pairs(WEEKS)


def test_codes_that_look_like_weeks_and_are_not():
    assert only(lines("{t:%G%V},{x}", "week,price", WEEKS[:9], VALUES[:9])) == pairs(WEEKS[:9], VALUES[:9])
    quarters = pd.date_range("1990-01-01", periods=120, freq="QS")
    assert only(lines("{t.year}KW0{t.quarter},{x}", "Perioden,index", quarters)) == pairs(quarters)
    assert only(lines("{t.year}JJ00,{x}", "Perioden,index", YEARS)) == pairs(YEARS)
    with pytest.raises(InputError, match="cannot read dates"):  # 210104 is 4 January 2021
        read(lines("{t:%y%m%d},{x}", "date,price"))


@pytest.mark.parametrize("flags", ["bep", "bdep", "ep"])
def test_eurostats_flags(flags):
    assert only(lines("{t:%Y-%m-%d},{x} " + flags, "date,price")) == pairs()


def test_an_odd_cell_within_a_series_is_refused_by_replay_and_listed_by_inspect(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(lines("{t:%Y-%m-%d},{x},{x}", "date,a,b", values=[*VALUES[:50], "see note", *VALUES[51:]]))
    with pytest.raises(InputError, match=r"line 52.*skip_bad_rows=True"):
        bubblewatch.replay(path, all_columns=True)
    found = as_json("inspect", path)
    assert [series["observations"] for series in found["series"]] == [119, 119]
    assert "skipped line 52" in found["warnings"][0]
    assert found["command"].endswith("--all-columns --skip-bad-rows")


def test_identifiers_are_no_series():
    rows = [
        f"{day.date()},{9000 + index},7,{index % 3},{x},{x}\n"
        for index, (day, x) in enumerate(zip(DAYS, VALUES, strict=True))
    ]
    found, notes = read("date,trade_id,RegionID,SizeRank,id,tx\n" + "".join(rows), all_columns=True)
    assert list(found) == ["id", "tx"]  # Idaho and Texas
    assert "'RegionID' seems to hold identifiers" in notes


HARD_CASES = Path(__file__).with_name("hard-cases")
OWN_SAMPLES = [
    path for path in (*FIELD_CASES.iterdir(), *HARD_CASES.iterdir(), OIL, US_STATES) if path.stem != "expected"
]
SUGGESTED_FLAG = re.compile(
    r"(--(?:column|sheet|table)) with one of '([^']*)'"
    r"|(--[a-z-]+) ([A-Z]\w+/\w+|\d+|dmy|mdy|daily|weekly|monthly|percent|first|point)\b"
)


def assert_suggestions_work(path):
    """`inspect`'s command runs, and so does `replay` once it is given the flags that its refusals name."""
    suggested = as_json("inspect", path)["command"]
    done = command(*shlex.split(suggested)[1:], "--no-robust-check")
    assert done.status == 0, (suggested, done.err)

    flags = []
    while (done := command("replay", path, "--no-robust-check", *flags)).status:
        named = SUGGESTED_FLAG.search(done.err.splitlines()[-1])
        assert named, done.err
        flags += filter(None, named.groups())
        assert len(flags) <= 8, done.err


@pytest.mark.parametrize("path", sorted(OWN_SAMPLES), ids=lambda path: path.name)
def test_every_suggested_command_works(path):
    assert_suggestions_work(path)


def test_every_suggested_command_works_on_vendors_files():
    folder = reference("expected.json", "as-downloaded").parent
    for path in sorted(set(folder.iterdir()) - {folder / "expected.json"}):
        assert_suggestions_work(path)


def test_dates_may_stand_to_the_right_of_each_tables_values():
    left, right = (lines("{x},{t:%F}", times=times).splitlines() for times in (DAYS, WEEKS))
    assert read(side_by_side("a,Date,,b,Date", left, right, ","), all_columns=True)[0] == {
        "a": pairs(),
        "b": pairs(WEEKS),
    }


def test_a_slip_in_a_name_and_values_without_their_dates_are_warned_of():
    assert "'aaa' and 'AAA'" in read(lines("AAA,{t:%F},{x}", "symbol,date,close").replace("AAA", "aaa", 1))[1]
    assert "'a' stands apart" in read(lines("{x},,{t:%F},{x}", "a,,date,b"), all_columns=True)[1]
