"""The HTTP server: its methods, its socket, and how it behaves when pages are slow."""

import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest

from bubblewatch.core.errors import Outage, SettingsError
from bubblewatch.service.health import Health
from bubblewatch.service.web import server_thread
from bubblewatch.service.web.app import Server, WebApp
from bubblewatch.service.web.routing import methods_by_path
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from support.servers import wait_for
from support.service import http

WORKER_THREADS = 40  # FastAPI's


@pytest.fixture
def site(tmp_path):
    with closing(Database(str(tmp_path / "a.db")).open()) as database:
        yield WebApp(database, Metrics(database, []), Health())


@pytest.fixture
def server(site):
    with closing(Server("127.0.0.1:0", site)) as server:
        yield server


def port_of(server):
    return int(server.url.rpartition(":")[2])


def connect(server):
    return socket.create_connection(("127.0.0.1", port_of(server)), timeout=10)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_a_wrong_method_gets_a_405_that_names_the_right_ones(site, server, method):
    for path, methods in methods_by_path().items():
        if method not in methods:
            response = http.request(method, server.url + path)
            assert response.status_code == 405
            assert set(response.headers["Allow"].split(", ")) == methods
    assert "GET, HEAD" in http.request(method, server.url + "/api/series").json()["error"]


@pytest.mark.parametrize("path", ["/healthz", "/api/series", "/api/series?limit=0", "/series.csv", "/nothing"])
def test_head_gives_the_headers_of_get(server, path):
    got = http.get(server.url + path)
    head = http.head(server.url + path)
    assert head.status_code == got.status_code
    assert head.content == b""
    assert dict(head.headers, date="") == dict(got.headers, date="")
    assert head.headers["X-Content-Type-Options"] == "nosniff"
    assert head.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize("path", ["/docs", "/redoc", "/openapi.json", "/api/series/"])
def test_fastapi_adds_no_pages_or_redirects(site, path):
    assert site.answer(path).status == 404


@pytest.mark.parametrize(
    ("error", "status", "body"),
    [
        (Outage("database", "a host's name"), 503, '{"error": "the database is unavailable"}'),
        (RuntimeError("a bug"), 500, "the page failed; see the log\n"),
    ],
)
def test_a_failure_keeps_its_cause_from_the_client(site, monkeypatch, caplog, error, status, body):
    def fail():
        raise error

    monkeypatch.setattr(site.database, "reading", fail)
    reply = site.answer("/api/series")
    assert (reply.status, reply.body) == (status, body)
    assert ("a page failed" in caplog.text) == (status == 500)


def test_a_busy_port_is_a_clear_error_and_a_closed_one_is_free(site, server):
    listen = f"127.0.0.1:{port_of(server)}"
    with pytest.raises(SettingsError, match=rf"cannot listen on {listen} \(Address already in use\)"):
        Server(listen, site)
    assert http.get(server.url + "/healthz").status_code == 200
    server.close()
    Server(listen, site).close()


def test_it_listens_on_an_ipv6_address(site):
    with closing(Server("[::ffff:127.0.0.1]:0", site)) as server:  # 127.0.0.1, on an IPv6 socket
        assert http.get(server.url + "/healthz").text == "alive\n"


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HT"])
def test_a_silent_client_is_disconnected(server, monkeypatch, sent):
    monkeypatch.setattr(server_thread, "_IDLE_SECONDS", 0.1)
    with connect(server) as client:
        client.sendall(sent)
        assert client.recv(1) == b""


def test_stuck_pages_hold_up_neither_the_health_checks_nor_the_shutdown(site, server, monkeypatch, caplog):
    stuck_threads = []
    released = threading.Event()

    def hang():
        stuck_threads.append(threading.current_thread())
        released.wait(60)
        raise Outage("database", "timed out")

    monkeypatch.setattr(site.database, "reading", hang)
    monkeypatch.setattr(Metrics, "exposition", lambda _: "scraped\n")
    with ExitStack() as stack:
        stack.callback(released.set)
        for _ in range(WORKER_THREADS + 5):
            client = stack.enter_context(connect(server))
            client.sendall(b"GET /api/series HTTP/1.1\r\nHost: desk\r\n\r\n")
        wait_for(lambda: len(stuck_threads) >= WORKER_THREADS, "every worker thread to be stuck")
        assert http.get(server.url + "/healthz", timeout=5).text == "alive\n"
        assert http.get(server.url + "/readyz", timeout=5).text == "service: starting\n"
        assert http.get(server.url + "/metrics", timeout=5).text == "scraped\n"
        began = time.monotonic()
        server.close()
        assert time.monotonic() - began < 1.5
        assert all(thread.daemon for thread in stuck_threads)  # or the process could not exit
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []
