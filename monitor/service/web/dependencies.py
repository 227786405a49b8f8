"""The parts of the service that routes work with. A route asks for them with a parameter of type `BackendDep`."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from bubblewatch.service.health import Health
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database


@dataclass(frozen=True, kw_only=True)
class Backend:
    database: Database
    metrics: Metrics
    health: Health
    note: str  # shown on the front page
    public_url: str | None


async def _backend(request: Request) -> Backend:
    # This is async so that it needs no worker thread, and neither do the health checks.
    backend: Backend = request.app.state.backend
    return backend


BackendDep = Annotated[Backend, Depends(_backend)]
