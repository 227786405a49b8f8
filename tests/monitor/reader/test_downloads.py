"""Pages, redirects, charsets, deadlines, proxies and certificates."""

import asyncio
import json
import re
import ssl
import subprocess

import httpx
import pytest

import bubblewatch
from bubblewatch.clients.proxies import proxy_for
from bubblewatch.reader.fetch import download
from bubblewatch.reader.fetch.download import DownloadError, fetch
from support.data import bubbly, month, monthly
from support.servers import program
from support.servers.web import Web
from support.service import as_json, query, refusal, write_config

PRICES = bubbly()[:101].tolist()
RECORDS = [{"date": month(index), "value": value} for index, value in enumerate(PRICES)]
PARTS = [RECORDS[:50], RECORDS[50:100], RECORDS[100:]]  # the last has one row, which alone is no table


def as_csv(records):
    return "date,value\n" + "".join(f"{row['date']},{row['value']}\n" for row in records)


def link(number):
    return None if number > 3 else f"/prices?page={number}"


def link_header(number):
    return {"Link": link(number) and f'</>; rel="first", <{link(number)}>; rel="next"'}


# Each makes one page's headers and content, from its number and rows.
PAGING = {
    "Link and CSV": lambda n, rows: (link_header(n + 1), as_csv(rows)),
    "Link and a list": lambda n, rows: (link_header(n + 1), rows),
    "next": lambda n, rows: ({}, {"count": 101, "next": link(n + 1), "results": rows}),
    "links.next": lambda n, rows: ({}, {"data": rows, "links": {"next": link(n + 1)}}),
    "OData": lambda n, rows: ({}, {"value": rows} | ({"@odata.nextLink": link(n + 1)} if n < 3 else {})),
    "World Bank": lambda n, rows: ({}, [{"page": n, "pages": 3, "per_page": "50", "total": 101}, rows]),
    "FRED": lambda n, rows: ({}, {"count": 101, "offset": 50 * (n - 1), "limit": 50, "observations": rows}),
    "columns and rows": lambda n, rows: (
        {},
        {"columns": ["date", "value"], "data": [list(row.values()) for row in rows], "next_url": link(n + 1)},
    ),
}


def reply(headers, content):
    return 200, headers, (content if isinstance(content, str) else json.dumps(content)).encode()


def pages(kind):
    return [reply(*PAGING[kind](number, rows)) for number, rows in enumerate(PARTS, 1)]


def values(*arguments):
    return [row["value"] for row in as_json("replay", *arguments)["series"][0]["readings"]]


@pytest.mark.parametrize("kind", PAGING)
def test_every_page_is_read(web, kind):
    web.script = pages(kind)
    assert values(web.url + "/prices") == PRICES
    later = ["offset=50", "offset=100"] if kind == "FRED" else ["page=2", "page=3"]
    assert [request.path for request in web.requests[1:]] == [f"/prices?{query}" for query in later]


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(
    ("kind", "last_page", "status"),
    [
        ("next", (503, {}, b""), 1),
        ("next", reply({}, {"error": "quota used up"}), 2),
        ("Link and CSV", reply({}, "<html>Log in, please</html>"), 2),
    ],
)
def test_the_service_stores_all_pages_or_none(services, db, web, kind, last_page, status):
    web.script = [*pages(kind)[:2], last_page]
    urls = [{"url": web.url + "/prices"}]
    services.once(db, status, urls=urls)
    assert query(db, "SELECT * FROM observations") == []
    web.script = pages(kind)
    services.once(db, urls=urls)
    assert [value for (value,) in query(db, "SELECT value FROM observations ORDER BY time")] == PRICES


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"next_page_token": "abc"}, "does not say where"),
        ({"meta": {"has_more": True}}, "does not say where"),
        ({"next": "YWJj/ZA=="}, "does not say where"),
        ({"next": "OTHER/prices"}, "another server"),
        ({"next": "/prices"}, "circle"),
    ],
)
def test_more_pages_that_cannot_be_followed_are_refused(web, fields, why):
    with Web() as other:
        web.files["/prices"] = json.dumps({"data": PARTS[0]} | fields).replace("OTHER", other.url).encode()
        assert why in refusal("replay", web.url + "/prices")
        assert values(web.url + "/prices", "--first-page-only") == PRICES[:50]
        assert other.requests == []


def test_the_size_limit_covers_all_pages(web, monkeypatch):
    web.script = pages("next")
    limit = len(web.script[0][2]) + 100
    monkeypatch.setattr(download, "check_size", lambda size, check=download.check_size: check(size, limit))
    assert "more than the limit" in refusal("replay", web.url + "/prices")


def test_a_paged_answer_is_always_asked_for_in_full(web):
    web.script = [(200, headers | {"ETag": '"1"'}, body) for _, headers, body in pages("next")]
    assert fetch(web.url + "/prices").conditions is None


def test_validators_go_only_to_the_url_that_issued_them(web):
    def version(number):
        return [(302, {"Location": f"/v{number}.csv"}, b""), (200, {"ETag": '"same"'}, b"a\n")]

    web.script = version(1) + version(1) + version(2)
    conditions = fetch(web.url + "/latest.csv").conditions
    for _ in range(2):
        fetch(web.url + "/latest.csv", conditions=conditions)
    sent = [request.path for request in web.requests if request.headers["If-None-Match"]]
    assert sent == ["/v1.csv"]


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(
    ("encoding", "stated", "options"),
    [
        ("iso-8859-2", "ISO-8859-2", {}),
        ("utf-16-be", "utf-16be", {}),
        ("utf-8", "ISO-8859-1", {}),
        ("utf-8", "no-such-thing", {}),
        ("cp1250", "ISO-8859-1", {"encoding": "cp1250"}),
    ],
)
def test_the_stated_charset_counts(services, db, web, encoding, stated, options):
    text = "series,date,value\n" + "".join(f"Łódź,{row['date']},{row['value']}\n" for row in RECORDS)
    web.default = 200, {"Content-Type": f"text/csv; charset={stated}"}, text.encode(encoding)
    assert list(bubblewatch.replay(web.url + "/a.csv", **options).settings) == ["Łódź"]
    services.once(db, urls=[{"url": web.url + "/a.csv"} | options])
    assert query(db, "SELECT name, observations FROM series") == [("Łódź", 101)]


def test_the_timeout_covers_slow_headers(web):
    web.default = "drip"  # each byte comes in good time, and the headers never end
    with pytest.raises(DownloadError, match=r"within 0\.5 s"):
        fetch(web.url, timeout=0.5)


def test_a_url_can_be_replayed_where_an_event_loop_runs(web):
    async def in_a_notebook():
        return bubblewatch.replay(web.url + "/a.csv")

    web.files["/a.csv"] = monthly(PRICES).to_csv().encode()
    assert len(asyncio.run(in_a_notebook()).readings) == 101


@pytest.mark.parametrize(
    ("no_proxy", "direct", "proxied"),
    [
        ("[::1]", "[::1]:81", "[::2]"),
        ("::1", "[::1]", "127.0.0.1"),
        ("[::1]:81", "[::1]:81", "[::1]:82"),
        ("fd00::/8", "[fd12::1]", "[fe80::1]"),
        ("localhost, 127.0.0.0/8", "127.1.2.3:81", "128.0.0.1"),
        ("example.org", "a.example.org", "badexample.org"),
        (".example.org", "a.example.org", "example.org"),
        ("*.Example.org,]", "a.example.org", "example.com"),
        ("example.org:80", "example.org", "example.org:81"),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, direct, proxied):
    monkeypatch.setenv("http_proxy", "127.0.0.1:1")
    monkeypatch.setenv("no_proxy", no_proxy)
    assert proxy_for(httpx.URL(f"http://{direct}/")) is None
    assert proxy_for(httpx.URL(f"http://{proxied}/")) == "http://127.0.0.1:1"


def test_a_range_in_no_proxy_decides_whether_the_proxy_is_asked(web, monkeypatch):
    web.default = 200, {}, b"direct"
    with Web() as proxy:
        proxy.default = 200, {}, b"proxied"
        monkeypatch.setenv("http_proxy", proxy.url)
        for no_proxy, answer in (("[::1],fd00::/8", b"proxied"), ("[::1],127.0.0.0/8", b"direct")):
            monkeypatch.setenv("no_proxy", no_proxy)
            assert fetch(web.url).data == answer


@pytest.mark.parametrize("content", [None, "no certificate"])
def test_an_unusable_certificate_file_is_named(web, tmp_path, monkeypatch, content):
    if content:
        (tmp_path / "ca.pem").write_text(content)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert re.search(r"SSL_CERT_FILE names .*ca\.pem", refusal("replay", web.url))
    config = write_config(tmp_path / "c.toml", files={"paths": "a"}, webhooks=[{"url": web.url}])
    assert "SSL_CERT_FILE" in refusal("run", "--check", "--config", config)


def test_a_custom_certificate_authority_is_trusted_only_when_named(tmp_path, monkeypatch):
    make = (
        "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([program("openssl"), *make.split()], cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    server = Web()
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.default = 200, {}, b"data"
    url = server.url.replace("http:", "https:")
    with server:
        with pytest.raises(DownloadError, match="CERTIFICATE_VERIFY_FAILED"):
            fetch(url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert fetch(url).data == b"data"
