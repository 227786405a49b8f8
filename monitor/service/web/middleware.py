"""What happens to every request before and after its route, listed from the outermost step inwards."""

import logging
from urllib.parse import parse_qsl, urlencode

from fastapi import Request
from fastapi.responses import PlainTextResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bubblewatch.service.web.config import HttpConfig
from bubblewatch.service.web.responses import error_response, is_api_path
from bubblewatch.service.web.writes import credentials

log = logging.getLogger(__name__)
_DEFAULT_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
_OPEN_PATHS = ("/healthz", "/readyz")  # which need no token


class FinishResponse:
    """Adds the default headers, logs the request, and turns an unexpected exception into a 500."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _DEFAULT_HEADERS.items():
                    headers.setdefault(name, value)
                log.debug(
                    '"%s %s HTTP/%s" %d', scope["method"], _target(scope), scope["http_version"], message["status"]
                )
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception:
            log.exception("a page failed")
            response = PlainTextResponse("the page failed; see the log\n", 500)
            await response(scope, receive, send_with_headers)


class NormaliseRequest:
    """Lets routes ignore the difference between HEAD and GET, doubled leading slashes, and a form's empty fields."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope = dict(scope)  # uvicorn must still see HEAD in its own copy, to leave out the body
        if scope["method"] == "HEAD":
            scope["method"] = "GET"
        if scope["path"].startswith("//"):  # as from a proxy that strips its prefix and adds a slash
            scope["path"] = "/" + scope["path"].lstrip("/")
        if not is_api_path(scope["path"]):
            scope["query_string"] = _without_blanks_or_nuls(scope["query_string"])
        await self._app(scope, receive, send)


class RequireToken:
    """Refuses a request that may not read, if a read token is set. Whoever may write may also read.

    Routes can read `request.state.authorised`, and `request.state.login`, which is None unless a browser has logged in.
    """

    def __init__(self, app: ASGIApp, http: HttpConfig) -> None:
        self._app = app
        self._http = http

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        request.state.login = credentials.login_of(request, self._http)
        request.state.authorised = self._may_read(request)
        if request.state.authorised or scope["path"] in _OPEN_PATHS:
            await self._app(scope, receive, send)
            return
        message = "a token is needed: send it as a bearer token, or as the password"
        challenge = {"WWW-Authenticate": 'Basic realm="bubblewatch", charset="UTF-8"'}
        refusal = error_response(scope["path"], 401, message, challenge)
        await refusal(scope, receive, send)

    def _may_read(self, request: Request) -> bool:
        if self._http.token is None or request.state.login:
            return True
        offered = credentials.bearer_token(request) or credentials.basic_password(request)
        return any(credentials.is_token(offered, token) for token in (self._http.token, self._http.write_token))


def _without_blanks_or_nuls(query: bytes) -> bytes:
    text = query.decode("latin-1").replace("%00", "").replace("\0", "")
    return urlencode(parse_qsl(text, keep_blank_values=False)).encode()


def _target(scope: Scope) -> str:
    target: bytes = scope["raw_path"]
    if scope["query_string"]:
        target += b"?" + scope["query_string"]
    return target.decode("latin-1")
