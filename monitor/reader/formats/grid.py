"""Any supported file as rows of cells. The format is told from the bytes, since extensions lie."""

import codecs
import gzip
import io
import os
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import delimited as text
from bubblewatch.reader.formats import json_records
from bubblewatch.reader.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 256 * 2**20  # after unpacking, too
MAX_CELLS = 50_000_000
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass
class Grid:
    rows: list[list[Any]]
    lines: Sequence[int]  # for messages
    header: list[str] | None = None  # where the format states it
    sheet: str | None = None
    title: str = ""  # of one table among several
    zone: str | None = None  # that the file states
    semicolons: bool = False
    stata: bool = False
    labelled: bool = False  # whether `lines` are a frame's own integer labels, plus one


def load(path: str | Path) -> bytes:
    """A file's bytes, or standard input's for `-`."""
    try:
        if str(path) == "-":
            return _limited(sys.stdin.buffer.read(MAX_BYTES + 1))
        file = Path(path).expanduser()
        check_size(file.stat().st_size)
        with file.open("rb") as stream:
            return _limited(stream.read(MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def check_size(size: int, limit: int = MAX_BYTES, unit: str = "bytes") -> None:
    if size > limit:
        raise InputError(f"the file holds more than the limit of {limit:,} {unit}: split it, or drop unused columns")


def _limited(data: bytes) -> bytes:
    check_size(len(data))
    return data


def is_binary(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")) or _is_stata(data)


def _is_stata(data: bytes) -> bool:
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", data))


def _is_one_json_value(data: bytes) -> bool:
    """Unlike JSON Lines, it is whole if it can be read at all."""
    start = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if start[:1] == b"{" and b"\n" not in start:
        return start.endswith(b"}")
    return start[:1] == b"[" or (start[:1] == b"{" and not re.match(rb".*\}[ \r]*\n", start))


def whole_lines(data: bytes) -> tuple[bytes, bool]:
    """Without a last line that has no line break, and may be half written; and whether there was one."""
    if is_binary(data) or _is_one_json_value(data):
        return data, False
    code = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "latin-1")
    text = data[: len(data) - len(data) % len("\n".encode(code))].decode(code, errors="surrogatepass")
    end = max(text.rfind("\n"), text.rfind("\r")) + 1
    return text[:end].encode(code, errors="surrogatepass") if text[:end].strip() else b"", bool(text[end:].strip())


def grids(data: bytes, options: ReadOptions, notes: list[str]) -> list[Grid]:
    """One grid, or one for each sheet of a workbook or table in JSON."""
    data = unpacked(data)
    if data.startswith(b"PAR1"):
        return [_parquet(data)]
    if _is_stata(data):
        return [_stata(data)]
    if is_binary(data):
        return _workbook(data, options.sheet)
    content = text.decode(data, options.encoding, notes)
    opening = content.lstrip()[:1]
    if not opening:
        raise InputError("the file is empty")
    if opening == "<" and not content.lstrip().upper().startswith(("<TICKER>", "<DATE>")):
        raise InputError("the file is a web page or XML, not a table: download it again as CSV or xlsx")
    if opening == "{" or (opening == "[" and content.lstrip()[1:].lstrip()[:1] in ("{", "[", "]")):
        return list(map(_from_json, json_records.tables(content)))
    rows, lines, delimiter = text.split(content)
    return [Grid(rows, lines, semicolons=delimiter == ";")]


def unpacked(data: bytes) -> bytes:
    try:
        if data.startswith(b"\x1f\x8b"):
            return _limited(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1))
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
            check_size(sum(member.file_size for member in members))
            if not _WORKBOOK_PARTS & set(archive.namelist()):
                if len(members) != 1:
                    raise InputError(f"the archive holds {len(members)} files: unpack it and pass one")
                return archive.read(members[0])
    except InputError:
        raise
    except Exception as error:  # each way of packing has errors of its own
        raise InputError(f"the file is damaged or cut short ({error})") from None
    return data


def _workbook(data: bytes, wanted: str | None) -> list[Grid]:
    line = [sys.executable, "-P", str(Path(__file__).with_name("workbook_process.py"))]
    request = pickle.dumps((data, wanted or "", MAX_CELLS))
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(line, input=request, capture_output=True, check=True, timeout=300, env=os.environ | paths)
    except subprocess.SubprocessError:
        raise InputError("the workbook is damaged, or too large to open: save the sheet as CSV") from None
    answer = pickle.loads(done.stdout)
    if isinstance(answer, str) or not answer:
        raise InputError(answer or "the workbook has no visible sheet: pass --sheet")
    return [
        Grid(
            [[text.clean(c) if isinstance(c, str) else c for c in row] for row in rows],
            range(first, first + len(rows)),
            sheet=name,
        )
        for name, first, rows in answer
    ]


def _stata(data: bytes) -> Grid:
    import pandas as pd

    # pandas does not know a left-aligned date format, such as %-td, for one.
    data = re.sub(rb"%-(t[cCdwmqhy][!-~]{0,40})\0", lambda found: b"%" + found[1] + b"\0\0", data)
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(data))
    except Exception as error:  # pandas passes on whatever a damaged file causes
        raise InputError(f"cannot open the Stata file ({type(error).__name__}): save it again, or as CSV") from None
    frame = frame.drop(columns=["index"] * ("index" in frame and _counts(frame["index"])))
    return replace(from_frame(frame), labelled=False, stata=True)


def _counts(column: "pd.Series[Any]") -> bool:
    return column.tolist() == list(range(len(column)))


def _parquet(data: bytes) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_size(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        return replace(from_frame(file.read().to_pandas()), labelled=False)
    except InputError:
        raise
    except Exception as error:  # damage to pandas' own notes in it raises anything
        raise InputError(f"cannot open the Parquet file ({str(error)[:200]})") from None


def _from_json(table: json_records.Table) -> Grid:
    header = list({name: None for record in table.records for name in record})
    check_size(len(header) * len(table.records), MAX_CELLS, "cells")
    rows = [[_plain(record.get(name)) for name in header] for record in table.records]
    return Grid(rows, table.lines or range(1, len(rows) + 1), header, title=table.path, zone=table.zone)


def _plain(cell: object) -> object:
    if isinstance(cell, str):
        return text.clean(cell)
    return str(type(cell)) if cell.__hash__ is None else cell


def from_frame(frame: "pd.DataFrame") -> Grid:
    import pandas as pd

    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp())
    index = frame.index
    years = len(index) > 0 and index.dtype.kind == "i" and index.min() >= 1000 and not isinstance(index, pd.RangeIndex)
    if index.dtype.kind not in "iu" or index.name is not None or (years and index.max() < 2200):
        # A frame built column by column is fragmented, and pandas would warn the user about our insertion.
        frame = frame.copy().reset_index(names=[name or "time" for name in index.names], allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        cells = column.astype(object).where(column.notna(), None).tolist()
        columns.append(cells if column.dtype.kind in "fiuM" else [_plain(cell) for cell in cells])
    header = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    steady = index.dtype.kind in "iu" and len(index) > 0 and index.is_unique and index.is_monotonic_increasing
    labels = index.tolist() if steady and index[0] >= 0 and index[-1] < 3_000_000 else range(len(frame))
    return Grid([list(row) for row in zip(*columns, strict=True)], [n + 1 for n in labels], header, labelled=True)
