"""Any supported file as rows of cells. The format is told from the bytes, since extensions lie."""

import codecs
import gzip
import io
import json
import re
import sys
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader import text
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
    semicolons: bool = False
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
    return data.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"))


def is_one_json_value(data: bytes) -> bool:
    """Unlike JSON Lines, it is whole if it can be read at all."""
    start = data.removeprefix(codecs.BOM_UTF8).lstrip()
    return start[:1] == b"[" or (start[:1] == b"{" and not re.search(rb"\}[ \r]*\n\s*\{", start))


def grids(data: bytes, options: ReadOptions, notes: list[str]) -> list[Grid]:
    """One grid, or one for each sheet of a workbook."""
    data = unpacked(data)
    if data.startswith(b"PAR1"):
        return [_parquet(data)]
    if is_binary(data):
        return _workbook(data, options.sheet)
    content = text.decode(data, options.encoding, notes)
    opening = content.lstrip()[:1]
    if not opening:
        raise InputError("the file is empty")
    if opening == "<" and not content.lstrip().upper().startswith(("<TICKER>", "<DATE>")):
        raise InputError("the file is a web page or XML, not a table: download it again as CSV or xlsx")
    if opening == "{" or (opening == "[" and content.lstrip()[1:].lstrip()[:1] == "{"):
        return [_json(content)]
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
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the file is damaged or cut short ({error})") from None
    return data


def _workbook(data: bytes, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted:
            names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == wanted.strip().casefold()]
            if not names:
                raise InputError(f"no sheet {wanted!r}; the workbook has {[sheet.name for sheet in sheets]}")
        found = []
        for name in names:
            sheet = book.get_sheet_by_name(name)
            check_size(sheet.height * sheet.width, MAX_CELLS, "cells")
            rows = [[text.clean(c) if isinstance(c, str) else c for c in row] for row in sheet.to_python()]
            first = (sheet.start or (0, 0))[0] + 1
            found.append(Grid(rows, range(first, first + len(rows)), sheet=name))
        return found
    except CalamineError as error:
        raise InputError(f"cannot open the workbook ({error}): save it again, without a password") from None


def _parquet(data: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_size(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        return replace(from_frame(file.read().to_pandas()), labelled=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"cannot open the Parquet file ({error})") from None


def _json(content: str) -> Grid:
    """JSON Lines, or one array of the same objects. Kafka messages are such objects, `inputs` and all."""
    whole = content.lstrip().startswith("[")
    records: list[dict[str, Any]] = []
    lines = []
    for number, line in enumerate([content] if whole else content.split("\n"), 1):
        try:
            found = (json.loads(line) if whole else [json.loads(line)]) if line.strip() else []
        except (ValueError, RecursionError):
            raise InputError(f"line {number} is not valid JSON: write one object to a line") from None
        for record in found:
            if not isinstance(record, dict):
                raise InputError(f"line {number} is not a JSON object: write one object to a line")
            if len(records) == 0 and (error := record.get("error") or record.get("error_message")):
                raise InputError(f"the file is an error message, not data: {str(error)[:200]}")
            inputs = record.pop("inputs", None)
            records.append((inputs if isinstance(inputs, dict) else {}) | record)
            lines.append(len(records) if whole else number)
    if len(records) == 1 and any(isinstance(cell, (list, dict)) for cell in records[0].values()):
        raise InputError("the JSON is nested: save it as CSV, or as JSON Lines with one observation to a line")
    header = list({name: None for record in records for name in record})
    check_size(len(header) * len(records), MAX_CELLS, "cells")
    return Grid([[_plain(record.get(name)) for name in header] for record in records], lines, header)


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
        frame = frame.reset_index(names=[name or "time" for name in index.names], allow_duplicates=True)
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
