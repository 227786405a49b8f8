"""Builds the FastAPI application from its routers, its middleware and its replies to errors."""

from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware import Middleware
from fastapi.routing import APIRoute

from bubblewatch.core.errors import InputError, NotFound, Outage
from bubblewatch.service.web import api, charts, downloads, monitoring, pages
from bubblewatch.service.web.dependencies import Backend
from bubblewatch.service.web.middleware import FinishResponse, NormaliseRequest, RequireToken
from bubblewatch.service.web.responses import error_response
from bubblewatch.service.web.writes import act_api, forms
from bubblewatch.service.web.writes.guard import GuardWrites

ROUTERS = (pages.router, charts.router, downloads.router, forms.router, api.router, act_api.router, monitoring.router)


def create_application(backend: Backend) -> FastAPI:
    application = FastAPI(
        title="bubblewatch",
        version=version("bubblewatch"),
        openapi_url=None,  # `api` serves the document. This also drops the docs pages, which load from the network.
        redirect_slashes=False,
        middleware=[
            Middleware(FinishResponse),
            Middleware(NormaliseRequest),
            Middleware(RequireToken, http=backend.http),
            Middleware(GuardWrites, http=backend.http, routes=[*forms.router.routes, *act_api.router.routes]),
        ],
        exception_handlers={
            InputError: _bad_input,
            RequestValidationError: _bad_parameter,
            NotFound: _not_found,
            Outage: _outage,
            404: _unknown_path,
            405: _wrong_method,
        },
    )
    application.state.backend = backend
    for router in ROUTERS:
        application.include_router(router)
    return application


def methods_by_path() -> dict[str, set[str]]:
    """Return every path that is served, with the methods that it takes."""
    methods: dict[str, set[str]] = {}
    for router in ROUTERS:
        for route in router.routes:
            if isinstance(route, APIRoute):
                methods.setdefault(route.path, set()).update(route.methods or ())
    for allowed in methods.values():
        if "GET" in allowed:
            allowed.add("HEAD")
    return methods


# The handlers are async so that they need no worker thread.


async def _bad_input(request: Request, error: InputError) -> Response:
    return error_response(request.scope["path"], 400, str(error))


async def _bad_parameter(request: Request, error: RequestValidationError) -> Response:
    """Tell the first fault, in our validator's own words if one of them found it."""
    fault = error.errors()[0]
    cause = fault.get("ctx", {}).get("error")
    message = str(cause) if isinstance(cause, InputError) else f"{fault['loc'][-1]}: {fault['msg']}"
    return error_response(request.scope["path"], 400, message)


async def _not_found(request: Request, error: NotFound) -> Response:
    return error_response(request.scope["path"], 404, str(error))


async def _outage(request: Request, error: Outage) -> Response:
    return error_response(request.scope["path"], 503, "the database is unavailable")


async def _unknown_path(request: Request, error: Exception) -> Response:
    return error_response(request.scope["path"], 404, f"not found; there are {', '.join(methods_by_path())}")


async def _wrong_method(request: Request, error: Exception) -> Response:
    # Starlette's own Allow names the methods of only one of a path's routes, and would leave out HEAD.
    allowed = ", ".join(sorted(methods_by_path()[request.scope["route"].path]))
    message = f"method not allowed; this route takes {allowed}"
    return error_response(request.scope["path"], 405, message, {"Allow": allowed})
