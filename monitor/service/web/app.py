"""What the service needs to serve HTTP: a `WebApp`, and a `Server` that listens for it.

FastAPI and uvicorn are slow to import, so they are imported only once something is served.
"""

import ipaddress
import logging
import os
import socket
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from bubblewatch.core.errors import SettingsError
from bubblewatch.service.health import Health
from bubblewatch.service.web.config import HttpConfig
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database

if TYPE_CHECKING:
    from fastapi import FastAPI

log = logging.getLogger(__name__)
_DEFAULT_HOST = "127.0.0.1"


class Reply(NamedTuple):
    status: int
    body: str
    headers: Mapping[str, str]


class WebApp:
    """The pages, the API, the metrics and the health checks of one database. `note` is shown on the front page."""

    def __init__(
        self,
        database: Database,
        metrics: Metrics,
        health: Health,
        http: HttpConfig | None = None,
        note: str = "",
        today: date | None = None,
    ) -> None:
        self.database = database
        self.http = http or HttpConfig()
        self._metrics = metrics
        self._health = health
        self._note = note
        self._today = today

    @cached_property
    def application(self) -> "FastAPI":
        from bubblewatch.service.web.dependencies import Backend
        from bubblewatch.service.web.routing import create_application

        backend = Backend(
            database=self.database,
            metrics=self._metrics,
            health=self._health,
            note=self._note,
            http=self.http,
            today=self._today,
        )
        return create_application(backend)

    @property
    def routes(self) -> list[str]:
        """The paths that are served."""
        from bubblewatch.service.web.routing import methods_by_path

        return list(methods_by_path())

    def answer(self, target: str) -> Reply:
        """Return the reply to a GET of `target`, without opening a socket. Tests and benchmarks use this."""
        import asyncio

        import httpx

        transport = httpx.ASGITransport(self.application)
        response = asyncio.run(transport.handle_async_request(httpx.Request("GET", f"http://site{target}")))
        body = asyncio.run(response.aread())
        return Reply(status=response.status_code, body=body.decode(), headers=response.headers)


class Server:
    """Serves a site at `listen`, which is HOST:PORT, from a thread of its own until it is closed."""

    def __init__(self, listen: str, site: WebApp) -> None:
        from bubblewatch.service.web.server_thread import ServerThread

        application = site.application
        host, _, port = listen.rpartition(":")
        host = host or _DEFAULT_HOST
        try:
            listener = _listening_socket(host, int(port))
        except OSError as error:
            raise SettingsError(f"cannot listen on {listen} ({error.strerror}): change [http] listen") from None
        bound_address, bound_port, *_ = listener.getsockname()
        self.url = f"http://{host}:{bound_port}"
        self._thread = ServerThread(application, listener)
        self._thread.start()
        log.info("serving %s", self.url)
        if not site.http.token and not _is_loopback(bound_address):
            log.warning(
                "anyone who can reach %s can read the pages and the API: set a token in BUBBLEWATCH_HTTP__TOKEN", listen
            )

    def close(self) -> None:
        """Stop serving and free the port, without waiting for requests that are under way."""
        self._thread.stop()


def _listening_socket(host: str, port: int) -> socket.socket:
    """Open the socket here, since uvicorn would report a busy port only by ending its own thread."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # asyncio turns off Nagle's algorithm only if the protocol is named. With it on, replies can wait for 40 ms.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":  # on Windows, this option would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host.strip("[]") or _DEFAULT_HOST, port))
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


def _is_loopback(address: str) -> bool:
    without_zone, _, _ = address.partition("%")
    return ipaddress.ip_address(without_zone).is_loopback
