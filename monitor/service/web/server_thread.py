"""Runs uvicorn beside the service, which keeps its own logging and signal handlers."""

import asyncio
import logging
import socket
import threading

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.h11_impl import H11Protocol

log = logging.getLogger(__name__)
_IDLE_SECONDS = 20
_STOP_SECONDS = 2


class ServerThread(threading.Thread):
    """Outside the main thread, uvicorn installs no signal handlers."""

    def __init__(self, application: FastAPI, listener: socket.socket) -> None:
        super().__init__(name="http", daemon=True)
        config = uvicorn.Config(
            application,
            http=_IdleClosingProtocol,
            ws="none",
            lifespan="off",
            workers=1,
            proxy_headers=False,
            headers=[("server", "bubblewatch")],
            timeout_keep_alive=_IDLE_SECONDS,
            log_config=None,
            access_log=False,
            # uvicorn would log every malformed request. `middleware` logs the failures that are ours.
            log_level=logging.WARNING if log.isEnabledFor(logging.DEBUG) else logging.CRITICAL,
        )
        config.load()  # here, so that a failure reaches the caller
        self._server = uvicorn.Server(config)
        self._listener = listener

    def run(self) -> None:
        with self._listener:
            self._server.run([self._listener])

    def stop(self) -> None:
        self._server.force_exit = True  # a request may be waiting for a database that is down
        self._server.should_exit = True
        self.join(_STOP_SECONDS)


class _IdleClosingProtocol(H11Protocol):
    """Closes a connection that falls silent before its request is complete, which uvicorn would keep for ever."""

    _idle_timer: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._idle_timer = self.loop.call_later(_IDLE_SECONDS, self._close_if_idle)

    def data_received(self, data: bytes) -> None:
        self._idle_timer.cancel()
        self._idle_timer = self.loop.call_later(_IDLE_SECONDS, self._close_if_idle)
        super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle_timer.cancel()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        """Drop the connection when the server stops. From Python 3.12 on, asyncio would wait for it to close."""
        self.transport.abort()

    def _close_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()
