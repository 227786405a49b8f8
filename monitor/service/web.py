"""/metrics, /healthz, /readyz and the status pages. Nothing here writes."""

import logging
import math
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import generate_latest

from bubblewatch.core.errors import Outage, SettingsError
from bubblewatch.service.health import Health
from bubblewatch.sinks.metrics import Metrics
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.results import series_result

log = logging.getLogger(__name__)
_PAGE, _RECENT = 100, 15


class Reply(NamedTuple):
    status: int
    body: str
    kind: str = "text/plain"


class Site:
    def __init__(self, database: Database, metrics: Metrics, health: Health) -> None:
        self._database, self._metrics, self._health = database, metrics, health
        self.routes = {
            "/": self._status,
            "/series": self._series,
            "/metrics": self._scrape,
            "/healthz": self._alive,
            "/readyz": self._ready,
        }

    def answer(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        if path not in self.routes:
            return Reply(404, f"not found; there are {', '.join(self.routes)}\n")
        try:
            return self.routes[path](dict(parse_qsl(query.replace("%00", "").replace("\0", ""))))
        except Outage:
            return Reply(503, "the database is unavailable\n")

    def _alive(self, _: dict[str, str]) -> Reply:
        return Reply(200, "alive\n") if self._health.alive() else Reply(503, "the main loop is stuck\n")

    def _ready(self, _: dict[str, str]) -> Reply:
        problems = self._health.problems()
        return Reply(503 if problems else 200, "\n".join(problems or ["ready"]) + "\n")

    def _scrape(self, _: dict[str, str]) -> Reply:
        return Reply(200, generate_latest(self._metrics.registry).decode(), "text/plain; version=0.0.4")

    def _status(self, query: dict[str, str]) -> Reply:
        search, asked = query.get("q", ""), query.get("page", "")
        page = max(1, int(asked)) if asked.isdecimal() and len(asked) < 9 else 1
        with self._database.reading() as connection:
            summaries, matches = queries.page_of_summaries(connection, search[:200], (page - 1) * _PAGE, _PAGE)
            values = {
                "counts": queries.count_by_direction(connection),
                "alerts": queries.alerts(connection, limit=_RECENT),
                "rejected": queries.latest_rejected(connection, _RECENT),
                "sources": queries.sources(connection)[:_PAGE],
                "backlog": queries.backlog(connection),
            }
        paging = {"search": search, "page": page, "pages": max(1, math.ceil(matches / _PAGE)), "matches": matches}
        return _page("status", summaries=summaries, problems=self._health.problems(), **paging, **values)

    def _series(self, query: dict[str, str]) -> Reply:
        name = query.get("name", "")
        with self._database.reading() as connection:
            result, revisions = (
                series_result(connection, name),
                queries.latest_revisions(connection, name, _RECENT),
            )
        return _page("series", result=result, revisions=revisions) if result else Reply(404, "no such series\n")


def _page(template: str, **values: Any) -> Reply:
    from bubblewatch.sinks.report.pages import render

    return Reply(200, render(template, **values), "text/html")


class _Handler(BaseHTTPRequestHandler):
    server: "Server"
    timeout = 20  # an idle client must not keep a thread
    server_version, sys_version = "bubblewatch", ""

    def do_GET(self) -> None:
        try:
            reply = self.server.site.answer(self.path)
        except Exception:
            log.exception("a page failed")
            reply = Reply(500, "the page failed; see the log\n")
        body = reply.body.encode()
        with suppress(OSError):
            self.send_response(reply.status)
            self.send_header("Content-Type", f"{reply.kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, listen: str, site: Site) -> None:
        host, _, port = listen.rpartition(":")
        self.site, self.address_family = site, socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]") or "127.0.0.1", int(port)), _Handler)
        except OSError as error:
            raise SettingsError(f"cannot listen on {listen} ({error.strerror}): change [http] listen") from None
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
        log.info("serving http://%s:%d", host or "127.0.0.1", self.server_address[1])

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would wait for a reverse DNS look-up

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a client went away")

    def close(self) -> None:
        self.shutdown()
        self.server_close()
