"""Writing files safely, and rows as CSV."""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bubblewatch.core.errors import InputError

Rows = Sequence[Mapping[str, Any]]
# Matches the place before text that a spreadsheet would run as a formula.
# Where a semicolon or a tab is the separator, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file, so that a failure leaves any earlier file whole. Raises `InputError` if it cannot."""
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(content)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{os.urandom(6).hex()}.part")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Return the rows as CSV with a header, in which no cell can turn into a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_escape_formulas(columns))
    for row in rows:
        writer.writerow(_escape_formulas(map(row.get, columns)))
    return text.getvalue()


def _escape_formulas(cells: Iterable[object]) -> list[object]:
    """Return the cells with an apostrophe before anything that looks like a formula."""
    plain = (json.dumps(cell) if isinstance(cell, dict) else cell for cell in cells)
    return [_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in plain]


def write_csv(path: Path, columns: Sequence[str], rows: Rows) -> None:
    text = csv_text(columns, rows)
    # Excel reads UTF-8 only after a byte-order mark.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    write_atomically(path, text.encode(encoding))


def file_name(name: str) -> str:
    """Return a series' name as part of a file name. A name that had to change gets a hash, to keep it unique."""
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    if plain == name:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()
    return f"{plain}_{digest[:8]}"
