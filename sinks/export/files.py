"""Rows as files, data frames and terminal tables. A user's text stays text in each."""

import csv
import hashlib
import io
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError

if TYPE_CHECKING:
    pass

Rows = Sequence[Mapping[str, Any]]
# Where a semicolon or a tab is the separator, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_atomically(path: Path, content: bytes) -> None:
    """A failure leaves any earlier file whole."""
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
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (columns, *([row.get(column) for column in columns] for row in rows)):
        writer.writerow([_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in row])
    return text.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Rows) -> None:
    text = csv_text(columns, rows)
    # Excel reads UTF-8 only after a byte-order mark.
    write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def file_name(name: str) -> str:
    """A series' name as part of a file name. Names that had to be changed get a digest, and so stay apart."""
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
