"""How the reader's stages fit together: what they pass on, and how often they run."""

from unittest.mock import Mock

import pandas as pd
import pytest

from bubblewatch import InputError
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Timestamp
from bubblewatch.core.records.write_batch import Position
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader import read as pipeline
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import Rows
from bubblewatch.reader.times import numeric
from bubblewatch.sources.files.decoder import FileDecoder

EVENINGS_IN_UTC = pd.date_range("2021-03-01 20:00", periods=10, freq="D", tz="UTC")  # the next morning in Tokyo


@pytest.fixture
def reworded(monkeypatch):
    """Give every notation the same new description."""
    for notation in numeric.Notation:
        monkeypatch.setitem(numeric.DESCRIPTIONS, notation, "something else")


def csv(header, rows):
    return "\n".join([header, *rows, ""]).encode()


def test_every_notation_has_a_description():
    assert set(numeric.DESCRIPTIONS) == set(numeric.Notation)


@pytest.mark.parametrize("unit", [10**9, 10**6, 1000, 1])
@pytest.mark.parametrize("heading", ["timestamp", "x"])
def test_tokyo_ticks_do_not_depend_on_the_wording_of_a_note(reworded, heading, unit):
    data = csv(f"price,{heading}", [f"100.5,{time.value // unit}" for time in EVENINGS_IN_UTC])
    reader = Reader(ReadOptions(zone="Asia/Tokyo"), ticks=True)
    (series,) = reader.read(data)
    assert reader.diagnostics.notes == ["dates read as something else"]
    assert [row.moment for row in series.rows] == [Timestamp(time.value, naive=False) for time in EVENINGS_IN_UTC]
    assert [iso(int(row.time)) for row in series.rows] == [f"2021-03-{day:02}" for day in range(2, 12)]


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_packed_dates_are_found_whatever_the_wording_of_a_note(reworded, form):
    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    (series,) = Reader(ReadOptions()).read(csv("price,x", [f"100.5,{month:{form}}" for month in months]))
    assert series.dated


def test_statas_day_numbers_are_refused_whatever_the_wording_of_a_note(reworded, tmp_path):
    pd.DataFrame({"date": range(22_000, 22_010), "price": 1.5}).to_stata(tmp_path / "a.dta", write_index=False)
    with pytest.raises(InputError, match="may be Stata's days"):
        Reader(ReadOptions()).read(tmp_path / "a.dta")


def test_row_errors_are_collected_only_on_request():
    data = csv("date,price", ["2020-01-01,1.5", "2020-01-02,oops", "2020-01-03,2.5", "2020-01-04,3.5"])
    with pytest.raises(InputError, match="line 3"):
        Reader(ReadOptions()).read(data)
    diagnostics = Diagnostics(collect_row_errors=True)
    (series,) = Reader(ReadOptions(), diagnostics=diagnostics).read(data)
    assert series.values() == [1.5, 2.5, 3.5]
    assert diagnostics.row_errors == ["line 3: 'oops' in column 'price' is not a number: mend it, or leave it empty"]


@pytest.mark.parametrize("options", [{}, {"start": "2020-01-02"}, {"resample": "monthly"}, {"returns": "percent"}])
def test_rows_have_one_form(options):
    data = csv("date,price", ["2020-01-03,3.5", "2020-01-01,1.5", "2020-01-02,2.5", "2020-01-02,2.5"])
    (series,) = Reader(ReadOptions(**options), frequency=options.get("resample", "daily")).read(data)
    assert isinstance(series.rows, Rows)


def test_a_watched_file_is_parsed_once_though_its_series_need_three_readings(monkeypatch):
    stages = {}
    for name in ("read_grids", "select_table", "find_time_column"):
        stages[name] = Mock(wraps=getattr(pipeline, name))
        monkeypatch.setattr(pipeline, name, stages[name])
    rows = [f"{name},{time:%FT%TZ},100.5" for name in ("tokyo", "new-york") for time in EVENINGS_IN_UTC]
    zones = {"tokyo": {"zone": "Asia/Tokyo"}, "new-york": {"zone": "America/New_York"}}
    decoder = FileDecoder(ReadOptions(), SettingsResolver({}, zones))

    batch = decoder.batch(Position("test", "", 0, ""), csv("series,time,price", rows), str, set())

    assert stages["read_grids"].call_count == 1
    assert stages["select_table"].call_count == 1
    assert stages["find_time_column"].call_count == 3  # without a zone, and in each of the two
    last_days = {observation.series: iso(observation.day) for observation in batch.items}
    assert last_days == {"tokyo": "2021-03-11", "new-york": "2021-03-10"}
