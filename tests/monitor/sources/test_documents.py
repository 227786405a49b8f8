"""What files and URLs must not do to the stored series, from one run of the service to the next."""

from types import SimpleNamespace

import pytest

from bubblewatch.core.periods import iso
from bubblewatch.core.records.write_batch import Position
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.fetch.download import Body, DownloadError, fetch
from bubblewatch.reader.options import ReadOptions
from bubblewatch.sources.config import UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder
from bubblewatch.sources.files.feed import Feed
from support.data import bubbly, monthly
from support.service import as_json, query, refusal

PRICES = monthly(bubbly().round(2), "prices")
CSV = PRICES.to_csv().encode()
START = Position("test", "", 0, "")


@pytest.fixture
def db(tmp_path):
    return f"sqlite:///{tmp_path}/a.db"


def restarted():
    config = UrlConfig(url="http://127.0.0.1/prices.csv")
    return Feed(config, FileDecoder(config, SettingsResolver({})))


def answer(feed, data, before, framed=True):
    batch = feed.batch(Body(data, framed, {}), before, set())
    return SimpleNamespace(after=batch.after, values=[item.value for item in batch.items])


@pytest.mark.parametrize(
    "page", [b"timestamp,status,error\n2020-01-01,429,Too many requests\n", b"Service unavailable\n2020-01-01 503\n"]
)
def test_an_error_page_that_reads_as_a_table_is_refused(page):
    good = answer(restarted(), CSV, START).after
    with pytest.raises(DownloadError, match="other columns"):
        answer(restarted(), page, good)
    assert answer(restarted(), b"date,prices\n2020-01-01,5\n", good).values == [5]
    assert answer(restarted(), CSV.replace(b"prices", b"renamed") + b"1993-05-01,5\n", good).values == [5]


def test_a_last_line_that_may_be_half_written_waits_until_it_comes_twice():
    good = answer(restarted(), CSV, START).after
    grown = CSV + b"1993-05-01,102\n1993-06-01,1"
    last = good
    for data, values in ((grown, [102]), (grown + b"03", []), (grown + b"03", [103])):
        found = answer(restarted(), data, last)
        assert found.values == values
        last = found.after
    for cut, framed in ((grown, False), (CSV[:500], True)):
        with pytest.raises(DownloadError, match="middle of a line"):
            answer(restarted(), cut, good, framed)


def test_replay_leaves_out_a_last_line_that_may_be_cut(web):
    web.default = 200, {"Content-Length": None}, CSV + b"1993-05-01,1"
    assert len(as_json("replay", web.url + "/prices.csv")["series"][0]["readings"]) == 160


@pytest.mark.parametrize("key", ["s3cr3t", "s3cr3t" * 12])
def test_a_key_that_the_server_echoes_is_kept_nowhere(web, services, db, key, monkeypatch):
    web.files["/prices.csv"] = CSV + f"1993-05-01,quota of {key} used up\n".encode()
    url = web.url + "/prices.csv?k=${KEY}"
    said = services.once(db, urls=[{"url": url}], environment={"KEY": key}).log
    monkeypatch.setenv("KEY", key)
    said += str(query(db, "SELECT detail, payload FROM rejected")) + refusal("replay", url)
    assert said.count("quota of ***") == 4
    assert "s3cr3t" not in said
    assert fetch(url).data.startswith(CSV)


def test_the_key_of_a_series_is_no_secret(web):
    key = "RESR.Q.DE._T.N._TR.TVAL.4D0"
    web.files["/a.csv"] = f"{key},2020,1\n".encode() * 3
    assert fetch(f"{web.url}/a.csv?SERIES_KEY={key}").data == web.files["/a.csv"]


@pytest.mark.parametrize("first", ["url", "file"])
def test_a_namesake_never_overwrites_a_stored_series(web, services, db, tmp_path, first):
    (tmp_path / "prices.csv").write_bytes(CSV)
    web.files |= {"/a/prices.csv": CSV, "/b/prices.csv": (PRICES * 2).to_csv().encode()}
    a, b = ({"url": web.url + path} for path in web.files)
    files = {"paths": [str(tmp_path / "prices.csv")]}
    services.once(db, **{"urls": [a]} if first == "url" else {"files": files})
    log = services.once(db, 2, urls=[b, a] if first == "url" else [b], files=files).log
    assert "already feeds 'prices'" in log
    assert query(db, "SELECT * FROM revisions") == []
    assert len(query(db, "SELECT name FROM series")) == (2 if first == "url" else 1)


def test_a_file_of_ticks_closes_its_last_day_and_can_be_corrected(services, db, tmp_path):
    rows = ["2024-03-01T10:00:00Z,7", "2024-03-01T10:00:00Z,1020", "2024-03-01T10:00:00Z,0", "2024-03-02T10:00:00Z,103"]
    for text in (rows, [row.replace("1020", "102") for row in rows]):
        (tmp_path / "t.csv").write_text("time,price\n" + "\n".join(text) + "\n")
        services.once(db, files={"paths": [str(tmp_path / "t.csv")]}, defaults={"ticks": True})
    assert query(db, "SELECT value FROM observations ORDER BY time") == [(102,), (103,)]
    assert query(db, "SELECT old_value, new_value FROM revisions") == [(1020, 102)]


def test_each_series_of_a_file_has_its_own_zone_and_two_dates_show_a_frequency():
    plan = SettingsResolver({}, {"nikkei": {"zone": "Asia/Tokyo"}, "dax": {"zone": "Europe/Berlin"}})
    rows = [
        f"{name},2024-0{m}-14T{h}:00:00Z,5\n" for name, h in (("nikkei", 15), ("dax", 23), ("x", 23)) for m in (1, 2)
    ]
    batch = FileDecoder(ReadOptions(), plan).batch(START, ("series,time,value\n" + "".join(rows)).encode(), str, set())
    assert {o.series: iso(o.day) for o in batch.items} == {
        "nikkei": "2024-02-15",
        "dax": "2024-02-15",
        "x": "2024-02-14",
    }
    assert set(batch.frequencies.values()) == {"monthly"}
