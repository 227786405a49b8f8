"""Delimited text: its encoding, its delimiter and its cells."""

import codecs
import csv
import io
import re
from itertools import islice

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import spell
from bubblewatch.reader.cells.numbers import is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_WORDS = [word for word in vocabulary.TIME.union(*vocabulary.PRICE) if len(word) > 1 and min(word) > "ɏ"]
_SAMPLE_LINES = 120


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(data, notes)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: pass an --encoding such as utf-8 or cp1252") from None
    except UnicodeError:
        raise InputError(f"the file is not valid {encoding}: it is cut short, or needs another --encoding") from None
    if "\0" in text.rstrip("\0"):
        raise InputError("the file holds binary data: save it as CSV, xlsx, Parquet or JSON Lines")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _decodes(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return ""


def _guess_encoding(data: bytes, notes: list[str]) -> str:
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if not data or _decodes(data, "utf-8"):
        return "utf-8"
    mended = data.decode(errors="replace")
    if len(mended) - len(mended.encode("ascii", "ignore")) > 10 * mended.count("\ufffd"):
        line = mended.count("\n", 0, mended.index("\ufffd")) + 1
        raise InputError(f"the file is UTF-8 except for a stray byte on line {line}: mend it, or pass --encoding")
    # Digits are the same in every code page, so only the other lines can tell them apart.
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 200))
    for encoding in ("cp932", "gb18030", "cp949", "cp950", "cp1251"):
        text = _decodes(sample, encoding).casefold()
        if any(word in text for word in _FOREIGN_WORDS) or re.search(r"\d{4}[年년] ?\d", text):
            break
    else:
        encoding = "cp1252"
        if re.search(rb"[\x80-\xff]{3}|([\x81-\x9f].){2}", sample) or not _decodes(sample, encoding):
            from charset_normalizer import from_bytes

            best = from_bytes(sample).best()
            encoding = best.encoding if best else "latin-1"
    notes.append(f"not UTF-8, read as {encoding} (pass --encoding if names look wrong)")
    return encoding


def clean(cell: str) -> str:
    """Without padding, or the wrappers that make a spreadsheet treat it as text."""
    cell = cell.strip().strip("\ufeff\u200b\u200e\u200f").strip()
    if cell[:1] in ("=", "'"):
        return re.sub(r"""^="(.*)"$|^'(.*)'$|^'([-+\d].*)$""", lambda m: m[1] or m[2] or m[3] or "", cell)
    return cell


def split(text: str) -> tuple[list[list[object]], list[int], str]:
    """The rows, the line on which each ends, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter == " ":
        text = _with_titles(re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[object]] = []
    lines = [0]
    try:
        for row in reader:
            if reader.line_num > lines[-1] + 20:
                raise csv.Error("a quotation mark is never closed")
            rows.append([clean(cell) for cell in row])
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {lines[-1] + 1}: {error}") from None
    return rows, lines[1:], delimiter


def _with_titles(text: str) -> str:
    """Where an indented header leaves the dates unnamed, name them, and keep each line of prose in one cell."""
    lines = text.splitlines()
    rows = [line.split() for line in lines]
    data = [bool(row and (is_number(row[0]) or spell(row[0]))) for row in rows]
    headers = {
        i
        for i in range(len(rows) - 1)
        if data[i + 1]
        and not data[i]
        and lines[i][:1] == " "
        and len(rows[i]) == len(rows[i + 1]) - 1 > 0
        and vocabulary.fold(rows[i][0]) not in vocabulary.TIME
        and not (i and data[i - 1])
    }
    if not headers:
        return text
    cells = ('"' + " ".join(row).replace('"', '""') + '"' for row in rows)
    return "\n".join(
        line if data[i] else '""' + line if i in headers else whole
        for i, (line, whole) in enumerate(zip(lines, cells, strict=True))
    )


def _delimiter(text: str) -> str:
    """The one that yields the most dates and numbers. A tab stands for none, since a lone column holds no tab."""
    lines = [line for line in text[:200_000].splitlines()[:_SAMPLE_LINES] if line.strip()]
    if len(lines) > 1 and not is_number(lines[0].strip()) and not re.search("[,;|\t]", lines[0]):
        whole = sum(is_number(line.strip(' "')) for line in lines[1:])
        if whole > 0.8 * (len(lines) - 1) and not any("," in line and line[0].isalpha() for line in lines):
            return "\t"

    def score(delimiter: str) -> int:
        try:
            cells = [
                clean(c) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) for c in row[:30]
            ]
        except csv.Error:
            return 0
        return sum(is_number(cell) or spell(cell) is not None for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in "\t;,|"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return " " if scores[best] < len(lines) / 2 and score(" ") > scores[best] else best
