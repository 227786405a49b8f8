"""A script that reads a pickled `Request` from standard input, and writes a pickled `Response`.

A damaged or hostile workbook can make the parser ask for gigabytes and abort, which must not end the service.
The script imports nothing of bubblewatch, so that it starts quickly.
"""

import io
import pickle
import sys
from contextlib import suppress
from typing import Any, TypedDict

_MAX_MEMORY = 4 * 2**30


class Request(TypedDict):
    data: bytes
    sheet_name: str | None  # None asks for every visible sheet
    max_cells: int


class Sheet(TypedDict):
    name: str
    first_line: int
    rows: list[list[Any]]


class Response(TypedDict):
    sheets: list[Sheet]
    error: str | None  # a message for the user


def _read_sheets(request: Request) -> Response:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(request["data"]))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted := request["sheet_name"]:
        names = [sheet.name for sheet in worksheets if sheet.name.strip().casefold() == wanted.strip().casefold()]
        if not names:
            return _failure(f"no sheet {wanted!r}; the workbook has {[sheet.name for sheet in worksheets]}")
    else:
        names = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]

    sheets = []
    cell_count = 0
    limit = request["max_cells"]
    for name in names:
        sheet = book.get_sheet_by_name(name)
        cell_count += sheet.height * sheet.width
        if cell_count > limit:
            return _failure(f"the file holds more than the limit of {limit:,} cells: split it, or drop unused columns")
        first_row, _ = sheet.start or (0, 0)
        sheets.append(Sheet(name=name, first_line=first_row + 1, rows=sheet.to_python()))
    return Response(sheets=sheets, error=None)


def _failure(message: str) -> Response:
    return Response(sheets=[], error=message)


def _main() -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    request = pickle.load(sys.stdin.buffer)
    try:
        response = _read_sheets(request)
    except BaseException as error:  # a panic in Rust is no Exception
        response = _failure(f"cannot open the workbook ({str(error)[:200]}): save it again, without a password")
    pickle.dump(response, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
