"""Polled URLs, against a server on loopback."""

import gzip
import time

import pytest

import bubblewatch
from bubblewatch.reader.fetch.download import DownloadError, fetch
from bubblewatch.reader.formats.base import MAX_BYTES
from support.data import bubbly, monthly
from support.feed import assert_same_results
from support.servers.web import Web
from support.service import as_json, command, handled, query, refusal, write_config

PRICES = monthly(bubbly(), "prices")


def csv(prices):
    return prices.to_csv().encode()


def test_a_url_that_misbehaves_ends_up_stored_exactly(web, services, db, tmp_path):
    typo = PRICES.iloc[:120].copy()
    typo.iloc[10] += 1
    web.files["/prices.csv"] = csv(typo)
    url = {"url": web.url + "/prices.csv?k=${KEY}", "every_seconds": 0.01, "timeout_seconds": 0.5}
    service = services.start(db, urls=[url | {"headers": {"X-Own": "${KEY}"}}], environment={"KEY": "s3cr3t-key"})
    service.until(lambda: any(request.reply[0] == 304 for request in web.requests), "a conditional request")
    before = query(db, "SELECT * FROM history")
    wrong = csv(PRICES * 2)
    half = wrong[: wrong.index(b".", len(wrong) // 2) - 1]
    web.default = 500, {}, b""
    web.script += [
        (429, {"Retry-After": "1"}, b""),
        (200, {"Content-Length": len(wrong)}, half),
        (200, {"Content-Length": None}, half),
        (200, {"Content-Encoding": "gzip"}, gzip.compress(wrong)[:900]),
        (200, {}, b"<html>Sorry, s3cr3t-key</html>"),
        (200, {}, b'{"time": "1990-01-01", "status": 500, "error": "s3cr3t-key is over its limit"}'),
        "hang",
    ]
    service.until(lambda: not web.script and "500" in service.get("/readyz").text, "the failures")
    assert query(db, "SELECT * FROM history") == before
    assert len(before) == 120
    limited = next(i for i, request in enumerate(web.requests) if request.reply[0] == 429)
    assert web.requests[limited + 1].at - web.requests[limited].at >= 1
    shown = service.log + service.get("/").text + service.get("/metrics").text + command("status", "--db", db).out
    assert "s3cr3t" not in shown
    assert "500" in shown
    assert web.requests[0].headers["X-Own"] == "s3cr3t-key"
    web.files["/prices.csv"] = csv(PRICES)
    web.default = None
    service.ready().until(lambda: len(query(db, "SELECT * FROM history")) == 160, "the rest")
    expected = f"sqlite:///{tmp_path}/expected.db"
    bubblewatch.replay(PRICES, db=expected)
    assert_same_results(db, expected, alerts=False)
    assert query(db, "SELECT count(*) FROM revisions") == [(1,)]
    assert query(db, "SELECT * FROM rejected") == []


def test_one_member_polls_and_another_takes_over(web, services, postgres):
    db = postgres.new_database()
    web.files["/prices.csv"] = csv(PRICES)
    url = {"url": web.url + "/prices.csv", "every_seconds": 0.1, "headers": {"X-Member": "${MEMBER}"}}
    first, second = (services.start(db, urls=[url], environment={"MEMBER": name}).ready() for name in "ab")
    time.sleep(2.5)
    assert {request.headers["X-Member"] for request in web.requests} == {"a"}
    first.kill()
    web.files["/prices.csv"] += b"1993-05-01,100\n"
    second.until(lambda: handled(db) == 161, "the other member")


def test_once_names_what_failed_and_stores_the_rest(web, services, db):
    web.files["/graph.csv"] = csv(PRICES.rename("CPIAUCSL"))
    urls = [{"url": web.url + "/graph.csv?id=CPIAUCSL"}, {"url": web.url + "/gone.csv"}]
    assert "404 Not Found" in services.once(db, 2, urls=urls).log
    assert query(db, "SELECT name, observations FROM series") == [("CPIAUCSL", 160)]


def test_two_urls_never_feed_one_series_by_chance(web, services, db):
    web.files |= {"/a/prices.csv": csv(PRICES), "/b/prices.csv": csv(PRICES * 2)}
    assert "its own `series`" in services.once(db, 2, urls=[{"url": web.url + path} for path in web.files]).log
    assert query(db, "SELECT * FROM revisions") == []


def test_replay_and_peek_take_a_url(web, tmp_path):
    web.files["/prices.csv"] = csv(PRICES)
    (tmp_path / "prices.csv").write_bytes(csv(PRICES))
    assert as_json("replay", web.url + "/prices.csv") == as_json("replay", tmp_path / "prices.csv")
    line = refusal("replay", web.url + "/gone.csv?token=s3cr3t")
    assert "404" in line
    assert "s3cr3t" not in line
    config = write_config(tmp_path / "c.toml", urls=[{"url": web.url + "/prices.csv"}])
    assert "series prices, time 1993-04-01" in command("peek", "--config", config).out
    assert "NO_SUCH is not set" in refusal(
        "peek", "--config", write_config(config, urls=[{"url": "http://${NO_SUCH}/"}])
    )


def test_headers_do_not_follow_a_redirect_to_another_server(web):
    with Web() as other:
        other.files["/b"] = b"data"
        web.script = [(302, {"Location": other.url + "/b"}, b"")]
        assert fetch(web.url, {"X-Key": "secret"}).data == b"data"
        assert "X-Key" not in other.requests[0].headers
    web.default = 302, {"Location": "/"}, b""
    with pytest.raises(DownloadError, match="redirects"):
        fetch(web.url)


def test_the_size_limit_holds_before_the_download(web):
    web.default = 200, {"Content-Length": MAX_BYTES + 1}, b""
    assert "limit" in refusal("replay", web.url + "/big.csv")


def test_last_modified_is_sent_back(web):
    web.default = 200, {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}, b"data"
    fetch(web.url, conditions=fetch(web.url).conditions)
    assert web.requests[1].headers["If-Modified-Since"] == "Mon, 01 Jan 2024 00:00:00 GMT"
