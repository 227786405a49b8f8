"""Numbers as people write them. The decimal mark is decided for a whole column, never cell by cell."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.vocabulary import MISSING, MISSING_STARTS

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^-0-9. ]")
_SURELY_A_POINT = re.compile(r"\.(\d\d?|\d{4,})( |$)")
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢-¥₠-₿]|USD|EUR|GBP|JPY|CHF|CNY|RMB|CAD|AUD|INR|KRW|HKD|SEK|NOK|DKK|PLN|BRL"
    r"|kr\.?|zł|Kč|Fr\.|Rs\.?|円|元|원)"
)
_DRESSED = re.compile(
    rf"(?:[eprEPR] |\([eprEPR]\) ?)?"
    rf"(?P<before>[-+(]?) ?{_CURRENCY}? ?(?P<sign>[-+(]?) ?(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)"
    rf"(?P<power>[eE][-+]?\d+)?(?P<minus>-?) ?(?P<close>\)?) ?(?:{_CURRENCY}|%)?(?P<shut>\)?)"
    # A status: estimated, provisional, revised, a break, a forecast. B, K and M alone would be multipliers.
    r"(?: [bcdefnprsuz]{1,2}| ?[EFPR]{1,2}|[efpr]| ?[(\[][bdefprsuBDEFPRSU]{1,2}[)\]]| ?[*†‡]{1,2})?",
    re.ASCII,
)
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{1}]\d*)?"
_FITS = {"point": re.compile(_GROUPED.format(",", ".")), "comma": re.compile(_GROUPED.format(".", ","))}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\\": "¥"})  # Japanese code pages keep ¥ in the \ slot


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return (folded := cell.casefold()) in MISSING or folded.startswith(MISSING_STARTS)
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN.fullmatch(cell) or _marks(cell))
    return isinstance(cell, (int, float, Decimal)) and not isinstance(cell, bool) and not is_missing(cell)


def _undress(text: str) -> tuple[str, str, str] | None:
    """Sign, digits with their marks, and exponent."""
    found = _DRESSED.fullmatch(unicodedata.normalize("NFKC", text).translate(_LOOKALIKES))
    if not found:
        return None
    signs = found["before"] + found["sign"] + found["minus"]
    if len(signs) > 1 or (signs == "(") != bool(found["close"] + found["shut"]):
        return None
    return "-" if signs in ("-", "(") else "", found["digits"], found["power"] or ""


def _marks(text: str) -> list[str]:
    """The decimal marks under which this text is a number."""
    parts = _undress(text)
    return [mark for mark, pattern in _FITS.items() if pattern.fullmatch(parts[1])] if parts else []


def evidence(cells: Iterable[object]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit() and len(marks := _marks(cell)) == 1:
            return marks[0]
    return None


def decimal_mark(name: str, cells: Sequence[object], elsewhere: Iterable[object], semicolons: bool) -> str:
    """`elsewhere` holds the file's other numbers, which settle a column that cannot settle itself."""
    if mark := evidence(cells):
        return mark
    texts = [parts[1] for cell in cells if isinstance(cell, str) and (parts := _undress(cell))]
    doubtful = [text for text in texts if not text.isdigit() and ("," in text or "." in text)]
    if not doubtful:
        return "point"
    if mark := evidence(elsewhere):
        return mark
    # Three decimals throughout are ordinary with points. Beside a bare 987, or between semicolons, 1.234 is in doubt.
    if not semicolons and not any("," in text or (text.isdigit() and len(text) == 3) for text in texts):
        return "point"
    raise InputError(
        f"in column {name!r}, {doubtful[0]} could be a thousand or a fraction: pass --decimal point or --decimal comma"
    )


def to_float(cell: object, mark: str) -> float | None:
    """NaN for a missing value, and None for what is no number under this decimal mark."""
    if isinstance(cell, str) and mark == "point" and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    if not isinstance(cell, str):
        return float(Decimal(cell)) if is_number(cell) else None  # type: ignore[arg-type]
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return math.inf
    parts = _undress(cell)
    if not parts or not _FITS[mark].fullmatch(parts[1]):
        return None
    digits = re.sub("[,' ]" if mark == "point" else "[.' ]", "", parts[1]).replace(",", ".")
    return float(parts[0] + digits + parts[2])


def plain_floats(cells: list[Any], mark: str | None, semicolons: bool) -> list[float] | None:
    """The quick way, for a column of floats or of text that can only have a decimal point. Otherwise None."""
    kinds = set(map(type, cells))
    if kinds <= {float, type(None)}:
        return [math.nan if cell is None else cell for cell in cells]
    if kinds != {str} or mark == "comma" or semicolons or _NOT_PLAIN.search(text := " ".join(cells)):
        return None
    try:
        return [float(cell) if cell else math.nan for cell in cells] if _SURELY_A_POINT.search(text) else None
    except ValueError:
        return None
