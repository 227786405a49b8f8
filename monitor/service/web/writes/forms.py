"""The pages' forms: logging in and out, acknowledging, commenting and muting. Each leads back to its page."""

import re
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from bubblewatch.core.errors import InputError
from bubblewatch.service.web.dependencies import Backend, BackendDep
from bubblewatch.service.web.pages import page_of
from bubblewatch.service.web.parameters import MAX_DIGITS, parse_whole_number
from bubblewatch.service.web.writes import credentials
from bubblewatch.sinks.acts import MuteRequest, RemarkRequest, UnmuteRequest, parse_request
from bubblewatch.sinks.store import acts

router = APIRouter(include_in_schema=False)
_OWN_PAGE = re.compile(r"(\./|series|group|compare)(\?[!-~]*)?")  # so that no link can lead a user elsewhere


@router.get("/login")
def login_page(request: Request, backend: BackendDep, back: str = "") -> Response:
    """The form with which a browser logs in."""
    return _login_page(request, backend, back, problem="")


@router.post("/login")
def log_in(request: Request, backend: BackendDep) -> Response:
    """Takes a name and the write token, and sets a cookie for 30 days."""
    form = request.state.form
    back = form.get("back", "")
    write_token = backend.http.write_token
    if write_token is None or not credentials.is_token(form.get("token", "").strip().encode(), write_token):
        return _login_page(request, backend, back, problem="That is not the write token.", status=403)
    try:
        name = credentials.proxy_user(request, backend.http) or form.get("by", "").strip()
        user = parse_request(UnmuteRequest, {"by": name}).by
    except InputError:
        return _login_page(request, backend, back, problem="Give your name, on one line.", status=400)
    response = _go_back(back)
    address = request.headers.get("Origin") or backend.http.public_url or ""
    # Without a path, the cookie takes that of this page, which is right behind any proxy's prefix.
    response.set_cookie(
        credentials.COOKIE,
        credentials.new_cookie(user, write_token),
        max_age=credentials.LOGIN_SECONDS,
        path=None,
        secure=address.startswith("https:"),
        httponly=True,
        samesite="lax",
    )
    return response


@router.post("/logout")
def log_out() -> Response:
    """Removes that cookie."""
    response = _go_back("./")
    response.set_cookie(credentials.COOKIE, "", max_age=0, path=None)
    return response


@router.post("/act")
def act(request: Request, backend: BackendDep) -> Response:
    """Takes the pages' forms for acknowledging, commenting and muting."""
    form = request.state.form
    back = _own_page(form.get("back", ""))
    try:
        _store(backend, form, request.state.login.user)
    except InputError as error:  # the note is shown too, so that the user's text is not lost
        return page_of(request, backend, "refused", 400, problem=str(error), text=form.get("note", ""), back=back)
    return _go_back(back)


def _store(backend: Backend, form: dict[str, str], user: str) -> None:
    signed: dict[str, Any] = {"by": user, "note": form.get("note", "")}
    target = {name: form[name] for name in ("series", "group") if name in form}
    with backend.database.writing() as connection:
        match form.get("act"):
            case "ack":
                acts.add_remark(connection, "ack", parse_request(RemarkRequest, signed | target), form.get("seen"))
            case "note":
                acts.add_remark(connection, "note", parse_request(RemarkRequest, signed | target))
            case "mute":
                acts.add_mute(
                    connection, parse_request(MuteRequest, signed | target | {"until": form.get("until", "")})
                )
            case "unmute":
                mute_id = parse_whole_number("id", form.get("id", ""), 0, 10**MAX_DIGITS - 1)
                acts.end_mute(connection, mute_id, parse_request(UnmuteRequest, signed))
            case _:
                raise InputError("act must be ack, note, mute or unmute")


def _login_page(request: Request, backend: Backend, back: str, problem: str, status: int = 200) -> Response:
    proxy_user = credentials.proxy_user(request, backend.http)
    return page_of(request, backend, "login", status, back=_own_page(back), problem=problem, proxy_user=proxy_user)


def _own_page(link: str) -> str:
    return link if _OWN_PAGE.fullmatch(link) else "./"


def _go_back(link: str) -> Response:
    return RedirectResponse(_own_page(link), 303)
