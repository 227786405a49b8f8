"""The HTTP server: its routes, its token and its health checks. Nothing here writes."""

import base64
import hashlib
import hmac
import ipaddress
import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from pydantic import SecretStr

from bubblewatch.core.errors import InputError, Outage, SettingsError
from bubblewatch.service.health import Health
from bubblewatch.service.web import api
from bubblewatch.service.web.responses import NotFound, Query, Reply
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database

log = logging.getLogger(__name__)
_OPEN = ("/healthz", "/readyz")
_VIEWS = {"/": "desk", "/series": "series", "/digest": "digest", "/series.csv": "series_csv"}
_VIEWS |= {"/readings.csv": "readings_csv", "/changes.csv": "changes_csv", "/script": "script"}


class Site:
    """`note` is shown on the front page."""

    def __init__(
        self, database: Database, metrics: Metrics, health: Health, token: SecretStr | None = None, note: str = ""
    ) -> None:
        self._database = database
        self._metrics = metrics
        self._health = health
        self._note = note
        self.token = token and _digest(token.get_secret_value().encode(errors="surrogateescape"))
        self.routes: dict[str, Callable[[Query], Reply]] = {
            **{path: partial(self._view, name) for path, name in _VIEWS.items()},
            **api.routes(database),
            "/metrics": self._scrape,
            "/healthz": self._alive,
            "/readyz": self._ready,
        }

    def answer(self, target: str, authorization: str = "") -> Reply:
        path, _, query = target.partition("?")
        in_api = path.startswith("/api/")
        allowed = self._allows(authorization)

        def failure(status: int, why: str) -> Reply:
            return api.as_json({"error": why}, status) if in_api else Reply(status, why + "\n")

        if not allowed and path not in _OPEN:
            refusal = failure(401, "a token is needed: send it as a bearer token, or as the password")
            return refusal._replace(headers={"WWW-Authenticate": 'Basic realm="bubblewatch", charset="UTF-8"'})
        if path not in self.routes:
            return failure(404, f"not found; there are {', '.join(self.routes)}")
        try:
            reply = self.routes[path](Query.of(query, in_api))
        except InputError as error:
            return failure(400, str(error))
        except NotFound as error:
            return failure(404, str(error))
        except Outage:
            return failure(503, "the database is unavailable")
        return reply if allowed or reply.status == 200 else reply._replace(body="not ready\n")  # causes name hosts

    def _allows(self, authorization: str) -> bool:
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode("latin-1", errors="replace")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                given = base64.b64decode(given).partition(b":")[2]
        # Digests have one length, so the time taken tells nothing of the token's.
        return not self.token or (
            scheme.lower() in ("basic", "bearer") and hmac.compare_digest(_digest(given), self.token)
        )

    def _view(self, name: str, query: Query) -> Reply:
        from bubblewatch.service.web.pages import Views  # matplotlib is slow to import

        reply: Reply = getattr(Views(self._database, self._health, self._note), name)(query)
        return reply

    def _alive(self, _: Query) -> Reply:
        return Reply(200, "alive\n") if self._health.alive() else Reply(503, "the main loop is stuck\n")

    def _ready(self, _: Query) -> Reply:
        problems = self._health.problems()
        return Reply(503 if problems else 200, "\n".join(problems or ["ready"]) + "\n")

    def _scrape(self, _: Query) -> Reply:
        return Reply(200, self._metrics.exposition(), "text/plain; version=0.0.4")


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


class _Handler(BaseHTTPRequestHandler):
    server: "Server"
    timeout = 20  # an idle client must not keep a thread
    server_version = "bubblewatch"
    sys_version = ""

    def do_GET(self) -> None:
        try:
            reply = self.server.site.answer(self.path, self.headers.get("Authorization", ""))
        except Exception:
            log.exception("a page failed")
            reply = Reply(500, "the page failed; see the log\n")
        body = reply.body.encode()
        with suppress(OSError):
            self.send_response(reply.status)
            self.send_header("Content-Type", f"{reply.kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            for name, value in {
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
                **reply.headers,
            }.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, listen: str, site: Site) -> None:
        host, _, port = listen.rpartition(":")
        self.site = site
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]") or "127.0.0.1", int(port)), _Handler)
        except OSError as error:
            raise SettingsError(f"cannot listen on {listen} ({error.strerror}): change [http] listen") from None
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
        log.info("serving http://%s:%d", host or "127.0.0.1", self.server_address[1])
        if not site.token and not ipaddress.ip_address(str(self.server_address[0]).partition("%")[0]).is_loopback:
            log.warning(
                "anyone who can reach %s can read the pages and the API: set a token in BUBBLEWATCH_HTTP__TOKEN", listen
            )

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would wait for a reverse DNS look-up

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a client went away")

    def close(self) -> None:
        self.shutdown()
        self.server_close()
