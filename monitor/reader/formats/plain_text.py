"""What the text formats share: their encoding, and where their last whole line ends."""

import codecs
import re
from itertools import islice
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.diagnostics import Diagnostics

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF16_BY_MARK = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
# Browsers read these charsets as the Windows code pages that extend them, so servers state them for those too.
_WIDER_CODE_PAGES = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gb2312": "gb18030", "euc_kr": "cp949"}
_LAST_LATIN_LETTER = "ɏ"
_NON_LATIN_HEADINGS = [
    word for word in vocabulary.TIME.union(*vocabulary.PRICE) if len(word) > 1 and min(word) > _LAST_LATIN_LETTER
]


class WholeLines(NamedTuple):
    data: bytes
    had_partial_line: bool


def drop_partial_line(data: bytes) -> WholeLines:
    """Return the data without a last line that has no line break, and so may be half written."""
    encoding = _UTF16_BY_MARK.get(data[:2], "latin-1")  # Latin-1 gives any other bytes back unchanged
    character_size = len("\n".encode(encoding))
    length = len(data) - len(data) % character_size
    text = data[:length].decode(encoding, errors="surrogatepass")
    end = max(text.rfind("\n"), text.rfind("\r")) + 1
    whole = text[:end]
    return WholeLines(
        data=whole.encode(encoding, errors="surrogatepass") if whole.strip() else b"",
        had_partial_line=bool(text[end:].strip()),
    )


def decode(data: bytes, encoding: str | None, diagnostics: Diagnostics) -> str:
    """Return the text. A byte order mark overrules the given encoding, and without either the encoding is guessed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(data, diagnostics)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: pass an --encoding such as utf-8 or cp1252") from None
    except UnicodeError:
        raise InputError(f"the file is not valid {encoding}: it is cut short, or needs another --encoding") from None
    if "\0" in text.rstrip("\0"):
        raise InputError("the file holds binary data: save it as CSV, xlsx, Parquet or JSON Lines")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def to_utf8(data: bytes, charset: str) -> bytes:
    """Convert from the charset that a server states, unless the data show that to be wrong.

    Many servers call every file Latin-1. Text in a code page is hardly ever valid UTF-8 too.
    """
    has_mark = data.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS))
    if has_mark or (not data.isascii() and b"\0" not in data and _decode_or_empty(data, "utf-8")):
        return data
    try:
        name = codecs.lookup(charset).name
        return data.decode(_WIDER_CODE_PAGES.get(name, name)).encode()
    except (LookupError, ValueError):
        return data  # its encoding will be guessed, with a note


def _guess_encoding(data: bytes, diagnostics: Diagnostics) -> str:
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if not data or _decode_or_empty(data, "utf-8"):
        return "utf-8"
    _refuse_damaged_utf8(data)
    encoding = _guess_code_page(data)
    diagnostics.notes.append(f"not UTF-8, read as {encoding} (pass --encoding if names look wrong)")
    return encoding


def _refuse_damaged_utf8(data: bytes) -> None:
    """Raise `InputError` if nearly all the characters beyond ASCII are valid UTF-8."""
    text = data.decode(errors="replace")
    non_ascii_count = len(text) - len(text.encode("ascii", "ignore"))
    if non_ascii_count > 10 * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"the file is UTF-8 except for a stray byte on line {line}: mend it, or pass --encoding")


def _guess_code_page(data: bytes) -> str:
    # Digits are the same in every code page, so only the other lines can tell them apart.
    non_ascii_lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(islice(non_ascii_lines, 200))
    for encoding in ("cp932", "gb18030", "cp949", "cp950", "cp1251"):
        text = _decode_or_empty(sample, encoding).casefold()
        if any(word in text for word in _NON_LATIN_HEADINGS) or re.search(r"\d{4}[年년] ?\d", text):
            return encoding
    looks_western = not re.search(rb"[\x80-\xff]{3}|([\x81-\x9f].){2}", sample)
    if looks_western and _decode_or_empty(sample, "cp1252"):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "latin-1"


def _decode_or_empty(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return ""
