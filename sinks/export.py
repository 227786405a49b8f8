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
    import pandas as pd

Rows = Sequence[Mapping[str, Any]]
_TIMES = {"time", "window_start", "started", "ended", "start", "peak", "end", "since", "escalated", "rise_since"}
_NUMBERS = {
    "value",
    "bsadf",
    "threshold",
    "p_value",
    "adf",
    "peak_bsadf",
    "estimate",
    "change",
    "rise",
    "robust_p_value",
    "root_ls",
    "root",
    "root_low",
    "root_high",
    "doubling_time",
}
# Where a semicolon or a tab is the separator, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write(path: Path, content: bytes) -> None:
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
    write(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def file_name(name: str) -> str:
    """A series' name as part of a file name. Names that had to be changed get a digest, and so stay apart."""
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:40]
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def frame(columns: Sequence[str], rows: Rows, dated: bool) -> "pd.DataFrame":
    import numpy as np  # the command line imports this module for every error
    import pandas as pd

    found = pd.DataFrame(list(rows), columns=list(columns))
    for name in columns:
        if name in _TIMES:
            cells = [row.get(name) for row in rows]
            found[name] = np.array(cells, dtype="datetime64[s]") if dated else pd.array(cells, dtype="Int64")
        elif name in _NUMBERS:
            found[name] = found[name].astype(float)
        elif name in ("direction", "severity"):  # the same type whether or not any reading has one
            found[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return found


def number(value: float | None) -> str:
    """Short, for people."""
    if value is None or value != value:
        return "-"
    return f"{value:,.2f}" if 0.1 <= abs(value) < 1e12 or value == 0 else f"{value:.2g}"


def printable(text: str) -> str:
    """With escapes for whatever a terminal might obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(column: str, value: object) -> str:
    if isinstance(value, float) and column in ("bsadf", "threshold"):
        return f"{value:.2f}"
    if isinstance(value, float) and column == "rise":
        return f"{value:,.0%}"
    return number(value) if value is None or isinstance(value, float) else printable(str(value))


def aligned(rows: Rows) -> str:
    """Aligned columns for a terminal, with numbers to the right."""
    columns = []
    for name in rows[0]:
        cells = [row[name] for row in rows]
        texts = [_cell(name, cell) for cell in (name, *cells)]
        align = str.rjust if any(isinstance(cell, (int, float)) for cell in cells) else str.ljust
        width = max(map(len, texts))
        columns.append([align(text, width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
