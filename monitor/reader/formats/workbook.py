"""Excel and OpenDocument workbooks. `workbook_process.py` opens them in a process of its own."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.text import clean
from bubblewatch.reader.formats.archive import ZIP_SIGNATURE
from bubblewatch.reader.formats.base import MAX_CELLS, Grid
from bubblewatch.reader.formats.workbook_process import Request, Response, Sheet

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_TIMEOUT_SECONDS = 300


def matches(data: bytes) -> bool:
    return data.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE))


def read(data: bytes, sheet_name: str | None) -> list[Grid]:
    """Return the grid of the named sheet, or of each visible sheet."""
    response = _run_process(Request(data=data, sheet_name=sheet_name, max_cells=MAX_CELLS))
    if response["error"] is not None:
        raise InputError(response["error"])
    if not response["sheets"]:
        raise InputError("the workbook has no visible sheet: pass --sheet")
    return [_to_grid(sheet) for sheet in response["sheets"]]


def _run_process(request: Request) -> Response:
    script = Path(__file__).with_name("workbook_process.py")
    try:
        process = subprocess.run(
            [sys.executable, "-P", str(script)],
            input=pickle.dumps(request),
            capture_output=True,
            check=True,
            timeout=_TIMEOUT_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.SubprocessError:
        raise InputError("the workbook is damaged, or too large to open: save the sheet as CSV") from None
    response: Response = pickle.loads(process.stdout)
    return response


def _to_grid(sheet: Sheet) -> Grid:
    rows = []
    for row in sheet["rows"]:
        rows.append([clean(cell) if isinstance(cell, str) else cell for cell in row])
    first_line = sheet["first_line"]
    return Grid(rows, range(first_line, first_line + len(rows)), sheet=sheet["name"])
