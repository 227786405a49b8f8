"""The metrics and the health checks. They answer even while slow pages hold all of FastAPI's worker threads."""

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from bubblewatch.service.web.dependencies import BackendDep

router = APIRouter(include_in_schema=False)


@router.get("/metrics")
async def metrics(backend: BackendDep) -> Response:
    """The metrics, for Prometheus."""
    # With a limiter of its own, a scrape does not queue behind the pages.
    text = await to_thread.run_sync(backend.metrics.exposition, limiter=CapacityLimiter(1))
    return Response(text, media_type="text/plain; version=0.0.4")


@router.get("/healthz")
async def liveness(request: Request, backend: BackendDep) -> Response:
    """200 unless the main loop is stuck. It needs no token."""
    if backend.health.alive():
        return PlainTextResponse("alive\n")
    return _unavailable(request, ["the main loop is stuck"])


@router.get("/readyz")
async def readiness(request: Request, backend: BackendDep) -> Response:
    """200 while the database and all sources work, or else 503 with the causes. It needs no token."""
    problems = backend.health.problems()
    if problems:
        return _unavailable(request, problems)
    return PlainTextResponse("ready\n")


def _unavailable(request: Request, causes: list[str]) -> Response:
    """Return a 503. Causes can name hosts, so only a caller with the token is told them."""
    text = "\n".join(causes) if request.state.authorised else "not ready"
    return PlainTextResponse(text + "\n", 503)
