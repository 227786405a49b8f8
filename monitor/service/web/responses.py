"""The forms of response that several routes share."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from fastapi.responses import JSONResponse, PlainTextResponse, Response


class StrictJSONResponse(JSONResponse):
    def __init__(self, content: Any, status_code: int = 200, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(content, status_code, headers, media_type="application/json; charset=utf-8")

    def render(self, content: Any) -> bytes:
        # Without a bare <, nothing can take the answer for a page.
        return json.dumps(content, allow_nan=False).replace("<", "\\u003c").encode()


def is_api_path(path: str) -> bool:
    return path.startswith("/api/")


def error_response(path: str, status: int, message: str, headers: Mapping[str, str] | None = None) -> Response:
    """Return the message as `{"error": ...}` for a path of the API, and as a line of text for any other."""
    if is_api_path(path):
        return StrictJSONResponse({"error": message}, status, headers)
    return PlainTextResponse(message + "\n", status, headers)


def attachment_header(file_name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file_name, safe='')}"}
