"""The parts of the service that routes work with. A route asks for them with a parameter of type `BackendDep`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy import Connection

from bubblewatch.service.health import Health
from bubblewatch.service.web.config import HttpConfig
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import past


@dataclass(frozen=True, kw_only=True)
class Backend:
    database: Database
    metrics: Metrics
    health: Health
    note: str  # shown on the front page
    http: HttpConfig
    today: date | None  # the date that the pages take for today, in a demo on old data

    def now(self, on: date | None = None) -> float:
        """Return the time at which a series counts as overdue or not, in epoch seconds."""
        day = on or self.today
        return time.time() if day is None else past.end_of_day(day)

    @contextmanager
    def reading(self, on: date | None) -> Iterator[Connection]:
        """Lend a connection on which the desk's queries can be asked about that date, or about today."""
        with self.database.reading() as connection:
            if on:
                past.prepare(connection, on)
            yield connection


async def _backend(request: Request) -> Backend:
    # This is async so that it needs no worker thread, and neither do the health checks.
    backend: Backend = request.app.state.backend
    return backend


BackendDep = Annotated[Backend, Depends(_backend)]
