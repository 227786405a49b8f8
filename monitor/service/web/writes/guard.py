"""The checks that every write passes before its route sees it, so that no route can forget one."""

import hmac
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bubblewatch.service.web.config import HttpConfig
from bubblewatch.service.web.responses import error_response, is_api_path
from bubblewatch.service.web.writes import credentials

_MAX_BODY = 32_768  # bytes, which holds the longest note in any encoding
_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="bubblewatch"'}


class _Refusal(NamedTuple):
    status: int
    message: str


class GuardWrites:
    """The API takes the write token as a bearer token. A form takes a login, and gets `request.state.form`."""

    def __init__(self, app: ASGIApp, http: HttpConfig, routes: Sequence[BaseRoute]) -> None:
        self._app = app
        self._http = http
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_write = scope["method"] != "GET" and any(route.matches(scope)[0] == Match.FULL for route in self._routes)
        if not is_write:
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            body = await _limited_body(request)
        except ClientDisconnect:
            return
        if refusal := self._refusal(request, body):
            headers = _CHALLENGE if refusal.status == 401 else None
            await error_response(scope["path"], refusal.status, refusal.message, headers)(scope, receive, send)
            return

        async def receive_again() -> Message:
            return {"type": "http.request", "body": body}

        await self._app(scope, receive_again, send)

    def _refusal(self, request: Request, body: bytes) -> _Refusal | None:
        if self._http.write_token is None:
            return _Refusal(403, "writes are off: set [http] write_token in the configuration")
        if self._is_from_another_origin(request):
            return _Refusal(403, "writes from another site's page are refused. Behind a proxy, set [http] public_url")
        if len(body) > _MAX_BODY:
            return _Refusal(413, f"the request is larger than {_MAX_BODY:,} bytes: shorten the note")
        if is_api_path(request.scope["path"]):
            return self._api_refusal(request)
        request.state.form = dict(parse_qsl(body.decode("latin-1"), keep_blank_values=True))
        return None if request.scope["path"] == "/login" else _form_refusal(request)

    def _api_refusal(self, request: Request) -> _Refusal | None:
        """A Basic password does not serve, since a browser would send it by itself."""
        offered = credentials.bearer_token(request)
        if credentials.is_token(offered, self._http.write_token):
            return None
        if credentials.is_token(offered, self._http.token):
            return _Refusal(403, "that token only allows reading: send the write token")
        return _Refusal(401, "send the write token as a bearer token")

    def _is_from_another_origin(self, request: Request) -> bool:
        """Browsers say where a request comes from. Other programs say nothing, and are judged by their token alone."""
        site = request.headers.get("Sec-Fetch-Site")
        if site is not None:
            return site not in ("same-origin", "none")
        origin = request.headers.get("Origin")
        if origin is None:
            return False
        own_hosts = [request.headers.get("Host", ""), urlsplit(self._http.public_url or "").netloc]
        _scheme, _, host = origin.lower().partition("://")
        return host not in [own.lower() for own in own_hosts if own]


def _form_refusal(request: Request) -> _Refusal | None:
    login = request.state.login
    if login is None:
        return _Refusal(403, "log in first, from the desk's front page")
    if not hmac.compare_digest(request.state.form.get("form_token", "").encode(), login.form_token.encode()):
        return _Refusal(403, "this form is out of date: load the page again")
    return None


async def _limited_body(request: Request) -> bytes:
    """Return the body, or only enough of it to show that it is too large."""
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY:
            break
    return body
