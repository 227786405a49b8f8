"""Kinds of file that are easily misread: a made-up sample of each, and variations on it."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch import InputError
from support.reading import DAYS, VALUES, lines, only, pairs, read
from support.service import as_json, command, refusal

SAMPLES = Path(__file__).with_name("hard-cases")
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
MONTHS, QUARTERS, YEARS = (pd.date_range("1900-01-01", periods=120, freq=step) for step in ("MS", "QS", "YS"))
RETURNS = np.random.default_rng(0).normal(0.5, 4, 120).round(2)


def saved(frame, method, **options):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("name", EXPECTED)
def test_the_samples(name):
    case = EXPECTED[name]
    (series,) = as_json("replay", SAMPLES / name, *case["flags"])["series"]
    rows = [[row["time"], row["value"]] for row in series["readings"]]
    assert [len(rows), rows[0], rows[-1]] == [case["count"], pytest.approx(case["first"]), pytest.approx(case["last"])]
    assert series["name"] == case["name"]


@pytest.mark.parametrize("name", EXPECTED)
def test_what_a_sample_says_without_flags(name):
    case = EXPECTED[name]
    done = command("replay", SAMPLES / name)
    assert case["without_flags_it_says"]
    assert case["without_flags_it_says"] in done.err
    assert done.status == case["status_without_flags"]


def test_a_named_history_that_starts_again_is_read_in_its_later_version_with_a_warning():
    old, new = (
        [f"US,{t:%F},{x * k}" for t, x in zip(MONTHS, VALUES[:n], strict=False)] for n, k in ((100, 1), (120, 2))
    )
    found, said = read("\n".join(["country,date,price", *old, *(row.replace("US", "UK") for row in old), *new]))
    assert [x for _, x in found["US"]] == [2 * x for x in VALUES]
    assert len(found["UK"]) == 100
    assert "starts again on line 202, with 100 values changed" in said
    assert "lines 2 to 101" in said
    first = only("\n".join(["series,date,price", *old, *new]), duplicates="first")
    assert [x for _, x in first[:100]] == VALUES[:100]
    for unclear in (
        ["series,date,price", *new, *old],  # the later one lacks dates
        ["series,date,price", *old[:5], *new],
        ["series,date,price,base", *(f"{row},1" for row in old), *(f"{row},2" for row in new)],
        ["date,price", *(row[3:] for row in old + new)],
    ):
        with pytest.raises(bubblewatch.InputError, match="two values for one"):
            read("\n".join(unclear))


@pytest.mark.parametrize("name", EXPECTED)
def test_inspect_finds_a_command_that_reads_each_sample(name):
    found = as_json("inspect", SAMPLES / name)
    case = EXPECTED[name]
    ends = [[one["observations"], one["start"], one["end"]] for one in found["series"]]
    assert [case["count"], case["first"][0], case["last"][0]] in ends
    assert command(*shlex.split(found["command"])[1:]).status == 0
    assert found["command"] in command("inspect", SAMPLES / name).out


def test_inspect_shows_gaps_jumps_and_what_stops_it(tmp_path):
    values = [*VALUES[:60], VALUES[60] * 100, *VALUES[61:]]
    (tmp_path / "a.csv").write_text(
        lines("{t:%F},{x}", "date,p", DAYS[:50].append(DAYS[50:] + pd.Timedelta(days=700)), values)
    )
    (series,) = as_json("inspect", tmp_path / "a.csv")["series"]
    assert len(series["gaps"]) == 1
    assert "jumped" in series["jumps"][0]
    assert series["last"][-1]["value"] == VALUES[-1]
    (tmp_path / "a.csv").write_text("date,p\n01/02/2020,1\n02/03/2020,2\n")
    done = command("inspect", tmp_path / "a.csv")
    assert done.status == 2
    assert "'date' (date)" in done.out
    assert "--date-order" in done.err


@pytest.mark.parametrize(
    ("form", "times"),
    [
        ("{name},{{t.year}},{{t.quarter}},{{x}}", QUARTERS),
        ("{{t.year}}\t{{t:%m}}\t{name}\t{{x}}", MONTHS),
        ("{name},{{t.year}},{{t.month}},{{t.day}},{{x}}", pd.date_range("2020-01-01", periods=120, freq="4D")),
    ],
)
def test_a_year_and_its_part_without_a_header(form, times):
    content = "".join(lines(form.format(name=name), times=times) for name in ("AK", "NC", "ND"))
    assert read(content, frequency="daily")[0] == dict.fromkeys(("AK", "NC", "ND"), pairs(times))


def sdmx(header, *series):
    return (
        header + "\n" + "".join(lines(key + ",{t:%Y-%m},{x},A", "", MONTHS[part], VALUES[part]) for key, part in series)
    )


def test_any_dimension_tells_series_apart():
    early = slice(60)
    late = slice(60, None)
    bis = sdmx("FREQ,VALUE,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE,OBS_STATUS", ("M,R,628", early), ("M,R,771", late))
    assert only(bis, series="771") == pairs(MONTHS)[60:]
    parts = [
        (f"{unit},{geo}", part) for geo in ("DE", "FR") for unit, part in (("I15: Index", early), ("RCH: Rate", late))
    ]
    eurostat = sdmx("unit,geo,date,value,flag", *parts)
    assert len(read(eurostat)[0]) == 4
    assert len(read(eurostat, series="I15")[0]) == 2
    assert only(eurostat, series="FR I15") == pairs(MONTHS)[:60]
    with pytest.raises(InputError, match="no series 'hpi'"):
        read(eurostat, series="hpi")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Australia/Sydney"])
@pytest.mark.parametrize("form", ["{t:%FT%TZ}", "{t.value}"])
def test_midnights_in_utc(zone, form):
    content = lines(form + ",{x}", "time,close", DAYS.tz_localize(zone).tz_convert("UTC"))
    assert f"--zone {zone}" in read(content)[1]
    assert only(content, zone=zone) == pairs()


@pytest.mark.parametrize("times", [(DAYS + pd.Timedelta(hours=21)).tz_localize("UTC"), DAYS.tz_localize("Asia/Tokyo")])
def test_a_closing_time_or_a_stated_offset_is_no_cause_for_a_warning(times):
    assert read(lines("{t},{x}", "time,close", times)) == ({"close": pairs()}, "")


HOURS = pd.DatetimeIndex([day + pd.Timedelta(minutes=m) for day in DAYS[:40] for m in (570, 720, 960)])
INTRADAY = {
    "one column": lines("{t},{x}", "time,close", HOURS),
    "am and pm": lines("{t:%m/%d/%Y},{t:%I:%M %p},{x}", "Date,Time,Close", HOURS[::-1], VALUES[::-1]),
    "packed": lines("A,{t:%Y%m%d},{t:%-H%M%S},{x}", "<TICKER>,<DATE>,<TIME>,<CLOSE>", HOURS),
    "no header": lines("{t:%Y.%m.%d},{t:%H:%M},{x}", "", HOURS),
    "xlsx": saved(pd.DataFrame({"Day": HOURS.date, "At": HOURS.time, "Close": VALUES}), "to_excel", index=False),
}


@pytest.mark.parametrize("name", INTRADAY)
def test_intraday_bars(name):
    with pytest.raises(InputError, match=r'intraday: pass resample="daily"'):
        read(INTRADAY[name])
    assert only(INTRADAY[name], resample="daily") == pairs(DAYS[:40], VALUES[2::3])


@pytest.mark.parametrize(
    ("unit", "values"), [("percent", RETURNS), ("fraction", RETURNS / 100), ("log", np.log1p(RETURNS / 100))]
)
def test_returns_are_recognised_and_compounded_oldest_first(tmp_path, unit, values):
    content = lines("{t:%F},{x}", "date,ret", MONTHS[::-1], values[::-1])
    (tmp_path / "r.csv").write_text(content)
    assert "--returns" in refusal("replay", tmp_path / "r.csv")
    levels = np.cumprod(1 + RETURNS / 100)
    assert only(content, returns=unit) == pairs(MONTHS, levels)
    assert only(content, returns=unit, resample="quarterly") == pairs(QUARTERS[:40], levels[2::3])


def test_stacked_tables_with_codes_for_missing_returns():
    def table(title, form, times, values):
        return f"\n  {title}\n,Food,Beer\n" + lines(form + ",{x},1.00", "", times, values)

    content = "Made from a database.\n" + table(
        "Value Weighted -- Monthly", "{t:%Y%m}", MONTHS, [-99.99] * 9 + list(RETURNS[9:])
    )
    content += table("Equal Weighted -- Monthly", "{t:%Y%m}", MONTHS, RETURNS / 2) + table(
        "Annual", "{t:%Y}", YEARS, RETURNS
    )
    found, said = read(content + "\nCopyright\n", column="Food", returns="percent")
    assert found == {"Food": pairs(MONTHS[9:], np.cumprod(1 + RETURNS[9:] / 100))}
    assert "'Annual'" in said
    assert only(content, column="Food", table="equal") == pairs(MONTHS, RETURNS / 2)
    assert only(content, column="Food", table="3") == pairs(YEARS, RETURNS)
    with pytest.raises(InputError, match='returns="percent"'):
        read(content, column="Food", returns="fraction")


@pytest.mark.parametrize(("header", "every"), [("date,ALTPRC", 200), ("date,ALTPRC", 1), ("date,price", 7)])
def test_midpoints_are_read_by_their_size(header, every):
    found, said = read(lines("{t:%F},{x}", header, values=[x if i % every else -x for i, x in enumerate(VALUES)]))
    assert list(found.values()) == [pairs()]
    assert "midpoint" in said


@pytest.mark.parametrize("values", [[*VALUES[:9], -37.63, *VALUES[10:]], np.sin(np.arange(120) / 3).round(2), RETURNS])
def test_a_value_that_is_truly_negative_stays_so(values):
    assert only(lines("{t:%F},{x}", "date,price", values=values)) == pairs(values=values)


@pytest.mark.parametrize("form", ["{x}E", "{x} P", "{x}r", "{x} ep", "{x} (e)", "p {x}", "{x}†", "{x}ᵖ"])
def test_a_status_beside_a_number(form):
    assert only(lines("{t:%F}," + form, "date,v")) == pairs()


@pytest.mark.parametrize("cell", ["5M", "5B", "5k", "5 dec"])
def test_a_multiplier_is_no_status(cell):
    with pytest.raises(InputError, match="not a number"):
        read(lines("{t:%F},{x}", "date,v", values=[*VALUES[:-1], cell]))


def test_the_names_that_a_message_offers_can_be_pasted():
    names = [f"{'A long title, ' * 9}{end}" for end in "ab"]
    content = lines("{t:%F},{x},{x}", "date," + ",".join(f'"{name}"' for name in names))
    with pytest.raises(InputError, match=f"'{names[0]}', '{names[1]}'"):
        read(content)


@pytest.mark.parametrize(("early", "late", "word"), [(MONTHS, "B", "daily"), (YEARS, "MS", "monthly")])
def test_a_history_that_starts_sparse(early, late, word):
    times = early[:30].append(pd.date_range("1930-01-01" if late == "MS" else "1902-07-01", periods=90, freq=late))
    content = lines("{t:%F},{x}", "date,p", times)
    with pytest.raises(InputError, match=f'frequency="{word}"') as error:
        read(content)
    assert "duplicates" not in str(error.value)
    assert only(content, frequency=word) == pairs(times)


FRAME = pd.DataFrame({"open": 1.0, "close": VALUES}, index=DAYS.rename("date"))
EPOCHS = [day.value // 10**9 for day in DAYS]
RECORDS = [{"date": day, "close": x} for day, x in pairs()]
AUCKLAND = [day.value // 10**9 for day in (DAYS + pd.Timedelta(hours=10)).tz_localize("Pacific/Auckland")]
JSON = {
    "indented list": json.dumps(RECORDS, indent=2),
    "alpha vantage": {
        "Meta Data": {"1. Information": "Daily Prices", "3. Last Refreshed": "2021-06-18"},
        "Time Series (Daily)": {day: {"1. open": "1", "4. close": str(x)} for day, x in pairs()[::-1]},
    },
    "yahoo, far east": {
        "chart": {
            "result": [
                {
                    "meta": {"exchangeTimezoneName": "Pacific/Auckland", "validRanges": ["1d", "5d"]},
                    "timestamp": AUCKLAND,
                    "indicators": {"quote": [{"close": [1] * 120}], "adjclose": [{"adjclose": VALUES}]},
                }
            ],
            "error": None,
        }
    },
    "world bank": [{"page": 1}, [{"country": {"id": "ZZ", "value": "Z"}, "date": d, "value": x} for d, x in pairs()]],
    "pairs": {name: [[t * 1000, x] for t, x in zip(EPOCHS, VALUES, strict=True)] for name in ("prices", "market_caps")},
    "named rows": {"dataset": {"column_names": ["Date", "Value"], "data": pairs()}},
    "footnotes": {"Results": {"series": [{"id": "A", "data": [r | {"footnotes": [{}]} for r in RECORDS]}]}},
    "candles": {"s": "ok", "t": EPOCHS, "o": [1] * 120, "c": VALUES},
    "nested record": [{"date": day, "quote": {"price": x}} for day, x in pairs()],
    **{f"pandas {o}": FRAME.to_json(orient=o, date_format="iso") for o in ("split", "index", "columns", "table")},
    "pandas epochs": {"close": {str(t * 1000): x for t, x in zip(EPOCHS, VALUES, strict=True)}},
    **{f"stata {v}": saved(FRAME, "to_stata", version=v, convert_dates={"date": "td"}) for v in (114, 118)},
}


@pytest.mark.parametrize("name", JSON)
def test_json_and_stata(name):
    assert only(JSON[name]) == pairs()


def test_json_with_several_series():
    assert read([{"symbol": name, "history": RECORDS} for name in "AB"])[0] == dict.fromkeys("AB", pairs())
    with pytest.raises(InputError, match="table= with one of 'A', 'B'"):
        read({"A": RECORDS[:9], "B": RECORDS})
    assert only({"A": RECORDS[:9], "B": RECORDS}, table="B") == pairs()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[" * 33 + "]" * 33, "more than 32 levels"),
        (json.dumps({"observations": RECORDS}, indent=1)[:-30], "cut short"),
        ({"Note": "Our rate limit is 25 requests"}, "error message.*rate limit"),
        ({"chart": {"result": None, "error": {"code": "Not Found"}}}, "error message.*Not Found"),
    ],
)
def test_json_that_holds_no_table(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",All,,,\n,,Houses,,\n,,,Detached,\nDate,,,,Flats", ["All", "Houses", "Detached", "Flats"]),
        (",North,,South,\nDate,Index,Rent,Index,Rent", ["North Index", "North Rent", "South Index", "South Rent"]),
        ("Date,All,Houses,,Flats\n,,Old,New,", ["All", "Houses", "New", "Flats"]),
    ],
)
def test_a_header_of_several_rows(header, names):
    content = lines("{t:%F},1,2,{x},4", "House prices\n\n" + header)
    found = read(content, all_columns=True)[0]
    assert list(found) == names
    assert found[names[2]] == pairs() == only(content, column="column 4")


@pytest.mark.parametrize("form", ["{0}/{1:02}", "{0}-{1:02}", "{0}/{2}", "FY{0}", "FY {0}–{1:02}", "{0}年度"])
@pytest.mark.parametrize("span", [range(1985, 2020), range(2000, 2012)])
def test_fiscal_years(form, span):
    found, said = read("year,v\n" + "".join(f"{form.format(y, (y + 1) % 100, y + 1)},{y / 8}\n" for y in span))
    assert found == {"v": [(f"{y}-01-01", y / 8) for y in span]}
    assert "fiscal" in said


@pytest.mark.parametrize(
    "code", ["#N/A Field Not Applicable", "$$ER: 4540", "(D)", ".b", "N.M.", -999, "-99.99", 99999]
)
def test_a_vendors_code_for_a_missing_value(code):
    assert only(lines("{t:%F},{x}", "date,v", values=[*VALUES[:5], code, *VALUES[6:]])) == pairs()[:5] + pairs()[6:]


def test_a_price_of_999_is_a_price():
    values = [990 + n / 4 for n in range(120)]
    assert only(lines("{t:%F},{x}", "date,v", values=values)) == pairs(values=values)


def test_python_callers_are_advised_in_keywords(tmp_path):
    path = tmp_path / "my--file.csv"
    path.write_text(lines("{t:%F},{x},1", "date,a --b,c"))
    with pytest.raises(
        InputError, match=r"my--file.csv: .* column= with one of 'a --b', 'c'; or pass all_columns=True"
    ):
        bubblewatch.replay(path)
    assert "--all-columns" in refusal("replay", path)
