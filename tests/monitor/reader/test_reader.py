"""One clean sample, saved in every form that people use."""

import gzip
import io
import json
import sys
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pandas as pd
import pytest

from bubblewatch import InputError
from bubblewatch.core.periods import iso
from bubblewatch.reader.formats.base import MAX_BYTES
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from support.data import reference
from support.service import as_json, command

DAYS = [day.date() for day in pd.bdate_range("2020-01-02", periods=40)]
MONTHS = [day.date() for day in pd.date_range("2018-01-01", periods=40, freq="MS")]
QUARTERS = [day.date() for day in pd.date_range("2010-01-01", periods=40, freq="QS")]
VALUES = [980.25 + 7.5 * i for i in range(40)]


def read(source, **options):
    rows_by_name = {}
    for series in Reader(ReadOptions(**options)).read(source):
        rows_by_name[series.name] = [(iso(int(row.time)) if series.dated else None, row.value) for row in series.rows]
    return rows_by_name


def clean(times=DAYS):
    return [(time.isoformat(), value) for time, value in zip(times, VALUES, strict=True)]


def text(header="date,price", time=str, number=str, times=DAYS, separator=",", end="\n"):
    return end.join([header, *(time(t) + separator + number(v) for t, v in zip(times, VALUES, strict=True)), ""])


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def saved(method, **options):
    frame = pd.DataFrame({"date": pd.to_datetime(DAYS), "price": VALUES})
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, **options)
    return buffer.getvalue()


def epoch(day):
    return int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())


LINES = text().splitlines()
DAILY = {
    **{code: text().encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{
        code: text(header).encode(code)
        for code, header in (
            ("cp1252", "Date,Clôture"),
            ("cp932", "日付,終値"),
            ("gbk", "日期,收盘"),
            ("cp949", "날짜,종가"),
            ("cp1251", "Дата,Цена"),
        )
    },
    "tabs": text("date\tprice", separator="\t"),
    "decimal commas": text("Datum;Kurs", number=german, separator=";", end="\r\n"),
    "thousands": text(number=lambda v: f'"{v:,.2f}"'),
    "spaces in numbers": text("date;price", number=lambda v: german(v).replace(".", "\u202f") + " €", separator=";"),
    "dollars": text("Date, Close/Last", number=lambda v: f" ${v}"),
    "upper case": text("DATE,PRICE"),
    "no header": "\n".join(LINES[1:]),
    "titles and footers": "Daily prices\nSource:,an exchange\n\n" + text() + "\nNote: provisional\n",
    "blank rows and marks": "\n".join(
        [*LINES[:3], "", ",", "2020-01-04,.", "2020-01-05,#N/A", "2020-01-11,", *LINES[3:]]
    ),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "exact repeats": text() + LINES[5],
    "candles": text("Date,Open,Close,Volume", number=lambda v: f"1.5,{v},7"),
    **{
        form: text(time=lambda t, form=form: f'"{t:{form}}"')
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y年%m月%d日",
            "%Y-%m-%dT16:00:00-05:00",
        )
    },
    "serials": text(time=lambda t: str((t - date(1899, 12, 30)).days)),
    "epoch seconds": text(time=lambda t: str(epoch(t))),
    "epoch milliseconds": text("timestamp,price", time=lambda t: str(1000 * epoch(t))),
    "provisional marks": text(
        time=lambda t: f"{t} [r]" if t.month > 1 else str(t), number=lambda v: f"{v}(P)" if v > 1200 else str(v)
    ),
    "turnover": text("Date,High,LTP,Value", number=lambda v: f"1.5,{v},7"),
    "numbered names": text("date,4. close,5. adjusted close", number=lambda v: f"1.5,{v}"),
    "gzip": gzip.compress(text().encode()),
    "xlsx": saved("to_excel", index=False, startrow=2, startcol=1),
    "parquet": saved("to_parquet"),
    "json lines": saved("to_json", orient="records", lines=True, date_format="iso"),
}
PERIODS = {
    **{
        form: (MONTHS, text(time=lambda t, form=form: f"{t:{form}}", times=MONTHS))
        for form in ("%Y-%m", "%YM%m", "%b %Y", "%Y %b", "%m/%Y", "%Y%m", "%d/%m/%Y", "%m/%d/%Y")
    },
    "shiller": (MONTHS, text(time=lambda t: f"{t:%Y.%m}".rstrip("0"), times=MONTHS)),
    "year and month, unnamed": (MONTHS, text(",,Index", lambda t: f"{t:%Y,%B}", times=MONTHS)),
    "years by months": (
        MONTHS,
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n"
        + "".join(f"{2018 + i},{','.join(map(str, VALUES[12 * i : 12 * i + 12]))}\n" for i in range(4)),
    ),
    "year and month": (MONTHS, text("Year,Month,Value", lambda t: f"{t:%Y,%B}", times=MONTHS)),
    **{
        form: (QUARTERS, text(time=lambda t, form=form: form.format(t.year, t.month // 3 + 1), times=QUARTERS))
        for form in ("{}Q{}", "{}-Q{}", "Q{1} {0}", "{}:Q{}")
    },
    "year and quarter": (
        QUARTERS,
        text("Year,Quarter,Index", lambda t: f"{t.year},{t.month // 3 + 1}", times=QUARTERS),
    ),
}


@pytest.mark.parametrize("form", DAILY)
def test_daily_forms(form):
    content = DAILY[form]
    assert list(read(content if isinstance(content, bytes) else content.encode()).values()) == [clean()]


@pytest.mark.parametrize("form", PERIODS)
def test_months_and_quarters(form):
    times, content = PERIODS[form]
    assert list(read(content.encode()).values()) == [clean(times)]


def test_no_dates_and_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO("\n".join(map(str, VALUES)).encode())))
    assert read("-") == {"value": [(None, value) for value in VALUES]}


def test_panels_wide_and_long_with_ragged_ends():
    wide = pd.DataFrame({"a": VALUES, "b": [None] * 5 + VALUES[5:-3] + [None] * 3}, pd.Index(DAYS, name="date"))
    long = wide.stack().dropna().rename_axis(["date", "country"]).rename("index")
    expected = {"a": clean(), "b": clean()[5:-3]}
    assert read(wide.to_csv().encode(), all_columns=True) == read(long.to_csv().encode()) == read(wide) == expected
    assert read(long.to_csv().encode(), series="b", start="2020-02", end="2020-02-04") == {"b": clean()[22:24]}


def test_tables_side_by_side_keep_their_own_dates():
    rows = [f"{a},{value},,{b},{value}" for a, b, value in zip(MONTHS, QUARTERS, VALUES, strict=True)]
    content = "\n".join(["Date,gold,,Date,silver", *rows]).encode()
    assert read(content, all_columns=True) == {"gold": clean(MONTHS), "silver": clean(QUARTERS)}
    assert read(content, column="silver") == {"silver": clean(QUARTERS)}


def test_series_are_named_by_titles_rather_than_dates_or_ids():
    assert list(read(text("Title,CPI\nUnit,Index\nNext release,14 February 2024").encode())) == ["CPI"]
    across = f"Id,Region,{','.join(map(str, MONTHS))}\n" + "".join(
        f"{i},{n},{str(VALUES)[1:-1]}\n" for i, n in enumerate("ab")
    )
    assert read(across.encode(), column="b") == {"b": clean(MONTHS)}
    assert read(b"Year,Week,Price\n2020,02,1\n2020,03,2\n") == {"Price": [("2020-01-06", 1), ("2020-01-13", 2)]}


def test_resampling():
    assert read(text().encode(), resample="monthly") == {
        "price": [("2020-01-01", VALUES[21]), ("2020-02-01", VALUES[-1])]
    }
    assert read(text().encode(), resample="monthly", resample_by="mean")["price"][0][1] == sum(VALUES[:22]) / 22


def two_sheets():
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        for name, value in (("one", 1.5), ("two", 2.5)):
            pd.DataFrame({"date": DAYS, "price": value}).to_excel(book, sheet_name=name, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "flag", "answer", "last"),
    [
        (b"date,a,b\n2020-01-01,1,2\n2020-01-02,3,4\n", "--column", {"column": "b"}, ("2020-01-02", 4)),
        (b"date,price\n01/02/2020,1\n02/01/2020,2\n", "--date-order", {"date_order": "dmy"}, ("2020-02-01", 1)),
        (
            b'date,price\n2020-01-01,"1,234"\n2020-01-02,"1,236"\n',
            "--decimal",
            {"decimal": "comma"},
            ("2020-01-02", 1.236),
        ),
        (
            b"date,price\n2020-01-01,1\n2020-01-02,2\n2020-01-02,3\n",
            "--duplicates",
            {"duplicates": "first"},
            ("2020-01-02", 2),
        ),
        (b"date,price\nw1 x,1\nw2 x,2\n", "--time-column", {"time_column": "none"}, (None, 2)),
        (
            b"date,id,price\n2020-01-01,1.5,1\n2020-01-01,2.5,2\n",
            "--series-column",
            {"series_column": "id", "series": "2.5"},
            ("2020-01-01", 2),
        ),
        (
            ("date,price,note\n" + "2020-01-01,1,éééééééééééé").encode() + b"\xff\n",
            "--encoding",
            {"encoding": "latin-1"},
            ("2020-01-01", 1),
        ),
        (two_sheets(), "--sheet", {"sheet": "two"}, (str(DAYS[-1]), 2.5)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, answer, last):
    with pytest.raises(InputError, match=flag[2:].replace("-", "_") + "="):
        read(content)
    assert [rows[-1] for rows in read(content, **answer).values()] == [last]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b'{"prices": [[1, 2]]}', "nested"),
        ((text() + "prelim. 2020-03,5\n").encode(), "line 42"),
        (text("Date,High,Deal,Value", number=lambda v: f"1.5,{v},7").encode(), "--column"),
        (b"date,price\n", "no data rows"),
        (b"<!doctype html>", "web page"),
        (DAILY["xlsx"][:900], "cut short"),
        (text().replace("995.25", "oops").encode(), "line 4: 'oops'"),
        (text().replace("2020-01-06", "2020-02-30").encode(), "2020-02-30"),
        (text(number=lambda v: f"{v:,.2f}").encode(), "quote numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_names_the_cause(content, words):
    with pytest.raises(InputError, match=words.replace("--column", "column=")):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "big.csv")


def test_the_files_as_downloaded():
    expectations = json.loads(reference("expected.json", "as-downloaded").read_text())
    assert len(expectations) == 10
    for name, expected in expectations.items():
        flags = ["--column", "P"] if name.startswith("shiller") else []
        (series,) = as_json("replay", reference(name, "as-downloaded"), *flags)["series"]
        ends = [[reading["time"], reading["value"]] for reading in (series["readings"][0], series["readings"][-1])]
        assert (series["name"], len(series["readings"]), *ends) == tuple(
            expected[key] for key in ("column", "count", "first", "last")
        )


def test_what_was_read_is_said(tmp_path):
    (tmp_path / "a.csv").write_text(DAILY["blank rows and marks"])
    said = command(
        "replay",
        tmp_path / "a.csv",
        "--frequency",
        "daily",
        "--min-window",
        10,
        "--max-window",
        20,
        "--control-window",
        5,
    ).err
    assert "column 'price': 40 observations, 2020-01-02 to 2020-02-26, daily; rows skipped: 3 without a value" in said
