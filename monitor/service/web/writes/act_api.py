"""The API of acknowledgements, comments and mutes."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic_core import from_json

from bubblewatch.core.errors import InputError
from bubblewatch.service.web import schemas
from bubblewatch.service.web.api import ERRORS, page_response, require_series
from bubblewatch.service.web.dependencies import Backend, BackendDep
from bubblewatch.service.web.parameters import MAX_DIGITS, ActsQuery, check_api_query
from bubblewatch.service.web.responses import StrictJSONResponse
from bubblewatch.service.web.writes.credentials import proxy_user
from bubblewatch.sinks.acts import MuteRequest, RemarkKind, RemarkRequest, UnmuteRequest, parse_request
from bubblewatch.sinks.store import acts

router = APIRouter(prefix="/api", dependencies=[Depends(check_api_query)], responses=ERRORS)
ActsQueryDep = Annotated[ActsQuery, Query()]
_UNNAMED = "someone with the write token"  # a DELETE often has no body


def _write_options(request_model: type[RemarkRequest | MuteRequest | UnmuteRequest]) -> dict[str, Any]:
    """Describe a route's body by hand. It is read only after a proxy's user has been put into it."""
    content = {"application/json": {"schema": request_model.model_json_schema()}}
    body = {"required": request_model is not UnmuteRequest, "content": content}
    return {"openapi_extra": {"requestBody": body, "security": [{"token": []}]}}


async def _json_fields(request: Request, backend: BackendDep) -> dict[str, Any]:
    body = await request.body()
    try:
        fields = from_json(body) if body.strip() else {}
    except ValueError:
        raise InputError("the body is not valid JSON") from None
    if not isinstance(fields, dict):
        raise InputError("the body must be a JSON object")
    user = proxy_user(request, backend.http)
    return fields | {"by": user} if user else fields


Fields = Annotated[dict[str, Any], Depends(_json_fields)]


@router.get("/acks", summary="Acknowledgements, oldest first.", response_model=schemas.AcksPage)
def list_acks(request: Request, backend: BackendDep, query: ActsQueryDep) -> Response:
    return _page_of_remarks(request, backend, "ack", query)


@router.post(
    "/acks",
    summary="Say that someone has seen a series' open episode.",
    status_code=201,
    response_model=schemas.Ack,
    **_write_options(RemarkRequest),
)
def add_ack(backend: BackendDep, fields: Fields) -> Response:
    return _add_remark(backend, "ack", fields)


@router.get("/notes", summary="Comments, oldest first.", response_model=schemas.NotesPage)
def list_notes(request: Request, backend: BackendDep, query: ActsQueryDep) -> Response:
    return _page_of_remarks(request, backend, "note", query)


@router.post(
    "/notes",
    summary="Comment on a series.",
    status_code=201,
    response_model=schemas.Note,
    **_write_options(RemarkRequest),
)
def add_note(backend: BackendDep, fields: Fields) -> Response:
    return _add_remark(backend, "note", fields)


@router.get("/mutes", summary="Mutes, ended ones too, oldest first.", response_model=schemas.MutesPage)
def list_mutes(request: Request, backend: BackendDep, query: ActsQueryDep) -> Response:
    with backend.database.reading() as connection:
        require_series(connection, query.series)
        mutes = acts.mutes(connection, query.series, query.after, query.limit + 1)
    return page_response(request, "mutes", [mute.as_json() for mute in mutes], limit=query.limit, key="id")


@router.post(
    "/mutes",
    summary="Hold back a series' or a group's new alerts until a date.",
    status_code=201,
    response_model=schemas.Mute,
    **_write_options(MuteRequest),
)
def add_mute(backend: BackendDep, fields: Fields) -> Response:
    mute_request = parse_request(MuteRequest, fields)
    with backend.database.writing() as connection:
        mute = acts.add_mute(connection, mute_request)
    return StrictJSONResponse(mute.as_json(), 201)


@router.delete("/mutes/{id}", summary="End a mute.", response_model=schemas.Mute, **_write_options(UnmuteRequest))
def end_mute(
    backend: BackendDep, fields: Fields, mute_id: Annotated[int, Path(alias="id", ge=0, lt=10**MAX_DIGITS)]
) -> Response:
    unmute_request = parse_request(UnmuteRequest, {"by": _UNNAMED} | fields)
    with backend.database.writing() as connection:
        mute = acts.end_mute(connection, mute_id, unmute_request)
    return StrictJSONResponse(mute.as_json())


def _add_remark(backend: Backend, kind: RemarkKind, fields: dict[str, Any]) -> Response:
    remark_request = parse_request(RemarkRequest, fields)
    with backend.database.writing() as connection:
        remark = acts.add_remark(connection, kind, remark_request)
    return StrictJSONResponse(remark.as_json(), 201)


def _page_of_remarks(request: Request, backend: Backend, kind: RemarkKind, query: ActsQuery) -> Response:
    with backend.database.reading() as connection:
        require_series(connection, query.series)
        remarks = acts.remarks(connection, [kind], query.series, query.after, query.limit + 1)
    return page_response(request, f"{kind}s", [remark.as_json() for remark in remarks], limit=query.limit, key="id")
