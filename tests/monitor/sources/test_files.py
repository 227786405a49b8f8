import hashlib

import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.errors import InputError
from bubblewatch.service.config import Config
from bubblewatch.service.health import Health
from bubblewatch.service.service import Service
from support.data import bubbly, messages, monthly, price_file
from support.service import handled, query

COUNTS = "SELECT stored, revised, duplicate, rejected FROM positions"


@pytest.fixture
def once(tmp_path):
    def run(defaults=None, series=None, **files):
        db = f"sqlite:///{tmp_path}/store/a.db"
        (tmp_path / "store").mkdir(exist_ok=True)
        files = {"paths": [str(tmp_path / "*.*")]} | files
        Service(
            Config(files=files, database={"url": db}, defaults=defaults or {}, series=series or {}), Health(), once=True
        ).run()
        return db

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_half_written_line_waits(once, tmp_path, encoding):
    whole = "date,price\n2020-01-01,10\n2020-01-02,11\n2020-01-03,1234\n".encode(encoding)
    for cut in range(len(whole) % 3, len(whole), 3):
        (tmp_path / "a.csv").write_bytes(whole[:cut])
        assert {value for (value,) in query(once(), "SELECT value FROM observations")} <= {10, 11}
    (tmp_path / "a.csv").write_bytes(whole)
    assert query(once(), "SELECT series, value FROM observations") == [("a", 10), ("a", 11), ("a", 1234)]
    assert query(once(), COUNTS) == [(3, 0, 0, 0)]


@pytest.mark.parametrize(("step", "frequency"), [("MS", "monthly"), ("D", "daily")])
def test_a_file_that_grows_from_one_row_ends_as_its_replay(once, tmp_path, step, frequency):
    prices = pd.Series(bubbly(), pd.date_range("2000-01-01", periods=160, freq=step, name="date"), name="price")
    for length in (1, 2, 3, 4, 50, 160):
        prices[:length].to_csv(tmp_path / "a.csv")
        db = once()
    assert query(db, "SELECT settings ->> 'frequency', observations FROM series") == [(frequency, 160)]
    expected = bubblewatch.replay(prices).readings["bsadf"].dropna().tolist()
    assert [x for (x,) in query(db, "SELECT bsadf FROM readings WHERE bsadf NOT NULL")] == pytest.approx(
        expected, abs=1e-9
    )


def test_a_replaced_file_brings_its_revisions_and_its_faults_once(once, tmp_path):
    rows = [
        "date,price",
        "2020-01-01,10",
        "2020-02-01,oops",
        "2020-03-01,-1",
        "2020-04-01,13",
        "2020-05-01,14",
        "2020-06-01,15",
        "",
    ]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    assert query(once(), COUNTS) == [(4, 0, 0, 2)]
    (tmp_path / "a.csv").write_text("\n".join(rows).replace(",13", ",12"))
    assert query(once(), COUNTS) == [(4, 1, 3, 2)]
    assert query(once(), "SELECT reason FROM rejected ORDER BY 1") == [("malformed",), ("transform",)]


def test_a_position_that_the_first_release_stored_still_skips_the_old_rows(once, tmp_path):
    price_file(tmp_path, [1.0, 2.0, 3.0])
    old = b"\n".join(messages("prices", [1.0, 2.0, 3.0]))
    query(once(), f"UPDATE positions SET fingerprint = '{hashlib.sha256(old).hexdigest()[:32]}'")
    price_file(tmp_path, [1.0, 2.0, 3.0, 4.0])
    assert query(once(), COUNTS) == [(4, 0, 0, 0)]


def test_rejected_rows_are_tried_again_once_the_settings_allow(once, tmp_path):
    price_file(tmp_path, [1.0, -2.0, 3.0, 4.0])
    assert query(once(), COUNTS) == [(3, 0, 0, 1)]
    assert query(once({"transform": "level"}), COUNTS) == [(4, 0, 0, 1)]


def test_long_files_bring_each_series_the_inputs_it_needs(once, tmp_path):
    table = pd.concat(
        monthly(bubbly(seed)).to_frame().assign(series=name, rent=2.0) for seed, name in enumerate(["house", "oil"])
    )
    table.to_parquet(tmp_path / "all.parquet")
    db = once(series={"hou*": {"divide_by": "rent"}})
    found = query(db, "SELECT name, observations, settings ->> 'divide_by' FROM series")
    assert found == [("house", 160, "rent"), ("oil", 160, None)]


def test_an_unreadable_file_is_named_and_stops_no_other(once, tmp_path):
    (tmp_path / "a.csv").write_text("<html>Not found</html>\n")
    price_file(tmp_path)
    with pytest.raises(InputError, match=r"a\.csv: .*web page"):
        once()
    assert query(f"sqlite:///{tmp_path}/store/a.db", "SELECT count(*) FROM observations") == [(160,)]
    with pytest.raises(InputError, match="no file matches"):
        once(paths=["nowhere/*.csv"])


def test_the_service_follows_new_and_growing_files(services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    service = services.start(db, files={"paths": ["*.csv"], "poll_seconds": 0.1})
    service.until(lambda: "no file matches" in service.get("/readyz").text, "the complaint")
    (tmp_path / "prices.csv").write_text("<html>Not found</html>\n")
    service.until(lambda: "web page" in service.get("/readyz").text, "the next complaint")
    path = price_file(tmp_path)
    service.until(lambda: handled(db) == 161, "the file")
    service.ready()
    with path.open("a") as file:
        file.write("1993-08-01,50\n")
    service.until(lambda: service.metrics().get(("gaps", "prices")) == 1, "the new line")
    assert service.stop() == 0
    assert query(db, COUNTS) == [(161, 0, 0, 1)]


def test_two_files_of_one_name_feed_two_series_whichever_stays(once, tmp_path):
    for folder, values in (("b", [1.0, 2.0, 3.0]), ("a", [4.0, 5.0, 6.0])):
        (tmp_path / folder).mkdir()
        price_file(tmp_path / folder, values, "gold.csv")
        db = once(paths=[str(tmp_path / "*" / "*.csv")])
    (tmp_path / "b" / "gold.csv").unlink()
    price_file(tmp_path / "a", [4.0, 5.0, 6.0, 7.0], "gold.csv")
    once(paths=[str(tmp_path / "*" / "*.csv")])
    assert query(db, "SELECT series, sum(value) FROM observations GROUP BY 1 ORDER BY 1") == [
        ("a/gold", 22),
        ("gold", 6),
    ]
