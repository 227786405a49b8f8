"""Files shaped as data providers write them, each of which could be misread."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

from bubblewatch import InputError
from bubblewatch.core.periods import iso
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from support.service import as_json

A, B = (100 * np.exp(np.random.default_rng(0).normal(0, 0.015, (2, 60)).cumsum(axis=1))).round(2).tolist()
RETURNS = np.random.default_rng(0).normal(0.5, 4, 60).round(2)
DAYS = pd.bdate_range("2021-02-15", periods=60)
HOURS = pd.date_range("2021-02-15", periods=60, freq="h")
MONTHS, QUARTERS, YEARS = (pd.date_range("1960-01-01", periods=60, freq=step) for step in ("MS", "QS", "YS"))


def read(content, frequency=None, **options):
    """Return each series' rows, and all the warnings. `content` is bytes, text, or a value for JSON."""
    if not isinstance(content, (bytes, str)):
        content = json.dumps(content)
    if isinstance(content, str):
        content = content.encode()
    reader = Reader(ReadOptions(**options), frequency=frequency)
    rows_by_name = {}
    for series in reader.read(content):
        rows_by_name[series.name] = [(iso(int(row.time)), row.value) for row in series.rows]
    return rows_by_name, " ".join(reader.diagnostics.warnings)


def only(content, **options):
    (found,) = read(content, **options)[0].values()
    return found


def right(times, values=A):
    return [(f"{t:%F}", x) for t, x in zip(times, values, strict=True)]


def rows(form, times, values=A):
    return "".join(form.format(t=t, x=x, ms=t.value // 10**6) + "\n" for t, x in zip(times, values, strict=True))


@pytest.mark.parametrize(
    ("header", "quarterly", "monthly"),
    [
        ("FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE", "Q,US,{t.year}-Q{t.quarter},{x}", "M,GB,{t:%Y-%m},{x}"),
        ("country,date,price", "US,{t.year}Q{t.quarter},{x}", "GB,{t:%b %Y},{x}"),
        (
            "frequency,name,yr,period,index",
            "quarterly,US,{t.year},{t.quarter},{x}",
            "monthly,GB,{t.year},{t.month},{x}",
        ),
    ],
)
def test_each_series_of_a_long_file_has_its_own_frequency(header, quarterly, monthly):
    found, _ = read(f"{header}\n{rows(quarterly, QUARTERS)}{rows(monthly, MONTHS, B)}")
    assert found == {"US": right(QUARTERS), "GB": right(MONTHS, B)}


def test_years_among_months_are_totals_but_earlier_quarters_are_history():
    months = rows("{t:%Y-%m},{x}", MONTHS + pd.DateOffset(years=15), B)
    assert read(f"date,price\n1974,5\n1975,6\n{months}") == ({"price": right(MONTHS + pd.DateOffset(years=15), B)}, "")
    spliced = f"date,price\n{rows('{t.year}Q{t.quarter},{x}', QUARTERS)}{months}"
    assert "60 earlier rows, for longer periods, are left out" in read(spliced)[1]
    labelled = "date,frequency,price\n" + rows("{t:%Y-%m},M,{x}", MONTHS) + rows("{t.year},A,{x}", YEARS, B)
    assert read(labelled)[0] == {"price": right(MONTHS)}
    assert only(labelled, series="A") == right(YEARS, B)


def test_a_series_is_picked_by_any_label_and_not_renamed_in_silence():
    content = "geo,TIME_PERIOD,OBS_VALUE\n" + rows("DE,{t:%Y-%m},{x}", MONTHS)
    assert read(content, series="DE")[1] == ""
    assert "labelled 'DE', is given the name 'FR'" in read(content, series="FR")[1]
    content = "date,GEO,kind,VECTOR,VALUE\n" + "".join(
        rows(f"{{t:%F}},{geo},{kind},{geo}{kind},{{x}}", MONTHS, values)
        for geo, kind, values in (("ON", "house", A), ("ON", "land", B), ("QC", "house", B))
    )
    assert only(content, series="ON house") == right(MONTHS)


@pytest.mark.parametrize("name", ["t", "startTime", "DlyCalDt", "x"])
@pytest.mark.parametrize("stamp", [lambda t: t.value // 10**6, lambda t: t.value // 10**9 + 18_000, "{:%Y%m%d}".format])
def test_numbers_that_can_only_be_dates_date_the_rows_from_any_column(name, stamp):
    records = [{"v": 10**9 + 7919 * i**2, "close": A[i], name: int(stamp(t))} for i, t in enumerate(DAYS)]
    assert only(records[::-1]) == right(DAYS)


def test_ids_name_series_and_are_no_prices():
    firms = rows("1690,{t:%Y%m%d},AAPL,{x}", MONTHS) + rows("12141,{t:%Y%m%d},MSFT,{x}", MONTHS, B)
    assert read(f"gvkey,datadate,tic,prccm\n{firms}")[0] == {"AAPL": right(MONTHS), "MSFT": right(MONTHS, B)}
    areas = "".join(rows(f"{z},{{t.year}},{{t.quarter}},{{x}}", QUARTERS, v) for z, v in (("010", A), ("011", B)))
    assert read(f"ZIP Code,Year,Quarter,Index\n{areas}")[0] == {"010": right(QUARTERS), "011": right(QUARTERS, B)}
    renamed = rows("7,{t:%F},FB,{x}", MONTHS[:30], A[:30]) + rows("7,{t:%F},META,{x}", MONTHS[30:], A[30:])
    assert only(f"PERMNO,date,TICKER,PRC\n{renamed}") == right(MONTHS)


@pytest.mark.parametrize("order", ["ohlc", "lhoc"])
def test_bars_without_a_header_give_their_close(order):
    bars = [{"o": o, "c": c, "h": max(o, c) + 1, "l": min(o, c) - 1} for o, c in zip([99, *A], A, strict=False)]
    content = [
        [t.value // 10**6, *map(bar.get, order), 5, t.value // 10**6 + 86_399_999]
        for t, bar in zip(DAYS, bars, strict=True)
    ]
    assert only(content) == right(DAYS)
    with pytest.raises(InputError, match="which column"):
        read([[t.value // 10**6, x, 3 * x, x / 2, 2 * x] for t, x in zip(DAYS, A, strict=True)])


@pytest.mark.parametrize("form", ["{t:%Y}M{t:%m}p", "{t:%b %Y}P", "{t:%Y-%m} r"])
def test_dates_with_a_status_are_dates(form):
    assert only(
        "date,price\n" + rows("{t:%Y-%m},{x}", MONTHS[:58], A[:58]) + rows(form + ",{x}", MONTHS[58:], A[58:])
    ) == right(MONTHS)
    with pytest.raises(InputError, match="line 62: '1965M01xy' is not a date"):
        read("date,price\n" + rows("{t:%Y-%m},{x}", MONTHS) + "1965M01xy,5")


@pytest.mark.parametrize("form", ["{t:%Y%m%d %H%M%S}", "{t:%Y%m%d %T} US/Eastern"])
def test_packed_times_and_named_zones(form):
    last = [A[23], A[47], A[59]]
    assert only("date,close\n" + rows(form + ",{x}", HOURS), resample="daily") == right(DAYS[:3], last)


@pytest.mark.parametrize("form", ["{t:%F},{hour}:00", "{t:%F},{hour}", "{t:%F} {hour:02}:00,"])
def test_hour_24_ends_its_day(form):
    content = "".join(f"{form.format(t=t, hour=t.hour + 1)},{x}\n" for t, x in zip(HOURS[:48], A, strict=False))
    assert only(f"Date,Hour,Price\n{content}", resample="daily") == right(DAYS[:2], [A[23], A[47]])


@pytest.mark.parametrize("zone", ["Australia/Adelaide", "Asia/Kathmandu", "Europe/London", "Asia/Tokyo"])
@pytest.mark.parametrize("times", [DAYS, MONTHS + pd.DateOffset(years=50)])
def test_inspect_mends_any_zones_midnights(zone, times, tmp_path):
    stamps = times.tz_localize(zone).tz_convert("UTC")
    stamps = stamps[:-1].append(stamps[-1:] + pd.Timedelta("14h37min"))  # the latest trade
    (tmp_path / "a.csv").write_text("date,close\n" + rows("{t:%FT%TZ},{x}", stamps))
    flags = shlex.split(as_json("inspect", tmp_path / "a.csv")["command"])
    assert only((tmp_path / "a.csv").read_text(), zone=flags[flags.index("--zone") + 1]) == right(times)


def test_a_zone_applies_to_times_whose_heading_or_hour_shows_utc():
    stamps = DAYS.tz_localize("Asia/Tokyo").tz_convert("UTC")
    assert only("date,close\n" + rows("{t:%F %T},{x}", stamps), zone="Asia/Tokyo") == right(DAYS)
    for header, form in (("Gmt time", "{t:%F %T}"), ("Date,Time (UTC)", "{t:%F},{t:%T}")):
        found = only(f"{header},close\n" + rows(form + ",{x}", HOURS), zone="Asia/Tokyo", resample="daily")
        assert found == right(DAYS[:3], [A[14], A[38], A[59]])
    local = only("date,close\n" + rows("{t:%F %T},{x}", HOURS), zone="Asia/Tokyo", resample="daily")
    assert local == right(DAYS[:3], [A[23], A[47], A[59]])


def statistical_documents():
    times = [f"{t:%Y-%m}" for t in MONTHS]
    axes = {"geo": {"category": {"index": {"FR": 1, "DE": 0}}}, "time": {"category": {"index": times}}}
    frame = {"id": ["geo", "time"], "size": [2, 60]}
    yield frame | {"dimension": axes, "value": A + B}
    yield {"dataset": {"dimension": axes | frame, "value": {str(i): x for i, x in enumerate(A + B)}}}
    geo, time = (
        {"id": n, "values": [{"id": c} for c in codes]} for n, codes in (("geo", ["DE", "FR"]), ("TIME_PERIOD", times))
    )
    series = {str(n): {"observations": {str(i): [x, 0] for i, x in enumerate(v)}} for n, v in enumerate((A, B))}
    yield {"dataSets": [{"series": series}], "structure": {"dimensions": {"series": [geo], "observation": [time]}}}
    flat = {f"{n}:{i}": [x] for n, v in enumerate((A, B)) for i, x in enumerate(v)}
    yield {"data": {"dataSets": [{"observations": flat}], "structures": [{"dimensions": {"observation": [geo, time]}}]}}


@pytest.mark.parametrize("document", list(statistical_documents()))
def test_json_stat_and_sdmx_json(document):
    assert read(document)[0] == {"DE": right(MONTHS), "FR": right(MONTHS, B)}
    with pytest.raises(InputError, match="is not whole"):
        read(json.dumps(document).replace('"1964-12"', "").replace(", ]", "]").replace(', {"id": }', ""))


def test_dates_along_a_row_with_codes_or_missing_values_under_them():
    cells = "\t".join([":", ":", *map(str, A[2:])])
    content = "geo\t" + "\t".join(f"{t.year}-Q{t.quarter}" for t in QUARTERS) + f"\nDE\t{cells}\n"
    assert only(content) == right(QUARTERS)[2:]
    header = ",".join(f"{t.year} [YR{t.year}]" for t in YEARS)
    content = f"Country Name,{header}\nChile,{str(A)[1:-1]}\nPeru,{str(B)[1:-1]}\n"
    assert only(content, series="Peru") == right(YEARS, B)


@pytest.mark.parametrize("code", [-99, -99.99])
def test_a_missing_code_near_the_price_is_no_midpoint(code):
    values = [code if i in (9, 20, 41) else x for i, x in enumerate(A)]
    found, warned = read("date,price\n" + rows("{t:%F},{x}", MONTHS, values))
    assert found["price"] == [row for i, row in enumerate(right(MONTHS)) if i not in (9, 20, 41)]
    assert not warned
    assert only("date,PRC\n" + rows("{t:%F},{x}", MONTHS, values))[9][1] == -code


def test_one_run_of_midpoints_is_seen_but_a_rate_that_crosses_zero_is_not():
    assert only("date,p\n" + rows("{t:%F},{x}", MONTHS, [*A[:20], *(-x for x in A[20:29]), *A[29:]])) == right(MONTHS)
    dips = np.r_[np.linspace(2.9, -2.9, 30), np.linspace(-2.9, 2.9, 30)].round(2).tolist()
    for rates in (
        [1.0, *(x / 2 for x in dips[1:])],
        [*A[:30], *(-x for x in A[30:])],
        [0.1, -0.1, *np.linspace(0.1, 0.9, 58) + np.resize([0, 0.1], 58)],
    ):
        assert only("date,p\n" + rows("{t:%F},{x}", MONTHS, rates)) == right(MONTHS, rates)


def test_statas_left_aligned_formats_and_bare_day_numbers():
    def saved(frame, **options):
        buffer = io.BytesIO()
        frame.to_stata(buffer, write_index=False, **options)
        return buffer.getvalue()

    data = saved(pd.DataFrame({"date": DAYS, "price": A}), convert_dates={"date": "td"})
    assert only(data.replace(b"%td\0", b"%-td")) == right(DAYS)
    with pytest.raises(InputError, match="may be Stata's days"):
        read(saved(pd.DataFrame({"date": (DAYS - pd.Timestamp("1960")).days, "price": A})))


def test_fiscal_years_with_quarters_or_a_dash():
    years = pd.date_range("1990-01-01", periods=60, freq="YS")
    assert only(
        "Year,Index\n" + "".join(f"{t.year}–{(t.year + 1) % 100:02},{x}\n" for t, x in zip(years, A, strict=True))
    ) == right(years)
    assert only("Financial year,Quarter,Index\n" + rows("FY{t.year},Q{t.quarter},{x}", QUARTERS)) == right(QUARTERS)
    with pytest.raises(InputError, match="within a fiscal year"):
        read("Fiscal year,Month,Index\n" + rows("FY{t.year},{t:%b},{x}", MONTHS))


@pytest.mark.parametrize("orient", ["split", "index"])
def test_a_pandas_series_in_json(orient):
    assert only(
        pd.Series(A, MONTHS + pd.DateOffset(years=50), name="p").to_json(orient=orient, date_format="iso")
    ) == right(MONTHS + pd.DateOffset(years=50))


def test_returns_in_aligned_text_and_absent_ones():
    content = "Made with the 202312 data base of some firm.\n\n      Mkt-RF   RF\n" + rows(
        "{t:%Y%m}  {x}  0.2", MONTHS, RETURNS
    )
    found = only(content, column="Mkt-RF", returns="percent")
    assert [x for _, x in found] == pytest.approx((1 + RETURNS / 100).cumprod())
    assert (
        "lacks 2 returns"
        in read("date,r\n" + rows("{t:%F},{x}", MONTHS.delete([5, 6]), RETURNS[2:]), returns="percent")[1]
    )


@pytest.mark.parametrize(
    ("header", "form", "times", "scale", "unit"),
    [
        ("date,Mkt,SMB,RF", "{t:%F},{x},{x},0.2", MONTHS, 1, "percent"),
        ("date,r", "{t:%F},{x}", YEARS, 0.05, "fraction"),
        ("date,r", "{t:%F},{x}", DAYS, 0.05, "percent"),
        ("date,r", "{t:%F},{x}%", DAYS, 0.005, "percent"),
        ("date,log_return", "{t:%F},{x}", MONTHS, 0.01, "log"),
    ],
)
def test_inspect_guesses_the_unit_of_returns(header, form, times, scale, unit, tmp_path):
    (tmp_path / "a.csv").write_text(f"{header}\n" + rows(form, times, (RETURNS * scale).round(4)))
    assert f"--returns {unit}" in as_json("inspect", tmp_path / "a.csv")["command"]


@pytest.mark.parametrize("name", ["USDT", "T", "time_deposits", "price"])
def test_large_whole_prices_are_no_dates(name):
    values = [3e6 * (100 + n) for n in range(60)]
    assert only(f"date,{name}\n" + rows("{t:%F},{x:.0f}", MONTHS, values)) == right(MONTHS, values)


def test_closing_times_without_a_zone_stay_on_their_day():
    assert only("date,close\n" + rows("{t:%F} 15:00,{x}", DAYS), zone="Asia/Tokyo") == right(DAYS)


def test_what_pandas_and_r_print_and_forecasts_below():
    frame = pd.DataFrame({"rent": [np.nan, 1.0] * 30, "price": A}, MONTHS)
    assert (
        read(frame.to_string())[0]
        == read(frame[["price"]].reset_index(names="date").to_string())[0]
        == {"price": right(MONTHS)}
    )
    assert only("year,price\n" + rows("{t.year},{x}", YEARS) + "2020F,500\n") == right(YEARS)
