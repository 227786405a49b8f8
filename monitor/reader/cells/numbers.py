"""Numbers as people write them. The decimal mark is decided for a whole column, never cell by cell."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.vocabulary import MISSING, MISSING_STARTS

DecimalMark = Literal["point", "comma"]

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^-0-9. ]")
_SURELY_A_POINT = re.compile(r"\.(\d\d?|\d{4,})( |$)")
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢-¥₠-₿]|USD|EUR|GBP|JPY|CHF|CNY|RMB|CAD|AUD|INR|KRW|HKD|SEK|NOK|DKK|PLN|BRL"
    r"|kr\.?|zł|Kč|Fr\.|Rs\.?|円|元|원)"
)
# A number with its sign, currency, percent sign or status, such as "($1,234.50) p".
_DECORATED = re.compile(
    rf"(?:[eprEPR] |\([eprEPR]\) ?)?"
    rf"(?P<before>[-+(]?) ?{_CURRENCY}? ?(?P<sign>[-+(]?) ?(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)"
    rf"(?P<power>[eE][-+]?\d+)?(?P<minus>-?) ?(?P<close>\)?) ?(?:{_CURRENCY}|%)?(?P<shut>\)?)"
    # A status: estimated, provisional, revised, a break, a forecast. B, K and M alone would be multipliers.
    r"(?: [bcdefnprsuz]{1,2}| (?=[a-z]{3})(?!bps|bns)b?c?d?e?f?i?n?p?r?s?u?v?z?|"  # Eurostat sorts its flags
    r" ?[EFPR]{1,2}|[efpr]| ?[(\[][bdefprsuBDEFPRSU]{1,2}[)\]]| ?[*†‡]{1,2})?",
    re.ASCII,
)
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{1}]\d*)?"
_DIGITS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_GROUPED.format(",", ".")),
    "comma": re.compile(_GROUPED.format(".", ",")),
}
_THOUSANDS_SEPARATORS = {"point": re.compile("[,' ]"), "comma": re.compile("[.' ]")}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\\": "¥"})  # Japanese code pages keep ¥ in the \ slot


class _NumberParts(NamedTuple):
    sign: str
    digits: str  # with their decimal mark and thousands separators
    exponent: str


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        folded = cell.casefold()
        return folded in MISSING or folded.startswith(MISSING_STARTS)
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN.fullmatch(cell) or _possible_marks(cell))
    return isinstance(cell, (int, float, Decimal)) and not isinstance(cell, bool) and not is_missing(cell)


def _split_number(text: str) -> _NumberParts | None:
    """Return the parts of a number without its currency and status, or None if the text is no number."""
    match = _DECORATED.fullmatch(unicodedata.normalize("NFKC", text).translate(_LOOKALIKES))
    if not match:
        return None
    signs = match["before"] + match["sign"] + match["minus"]
    opens_bracket = signs == "("
    closes_bracket = bool(match["close"] + match["shut"])
    if len(signs) > 1 or opens_bracket != closes_bracket:
        return None
    sign = "-" if signs in ("-", "(") else ""
    return _NumberParts(sign, match["digits"], match["power"] or "")


def _possible_marks(text: str) -> list[DecimalMark]:
    """Return the decimal marks under which the text is a number."""
    parts = _split_number(text)
    if parts is None:
        return []
    return [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(parts.digits)]


def _first_certain_mark(cells: Iterable[object]) -> DecimalMark | None:
    """Return the decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit():
            marks = _possible_marks(cell)
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(name: str, cells: Sequence[object], other_cells: Iterable[object], *, semicolons: bool) -> DecimalMark:
    """Return a column's decimal mark. The file's other numbers decide where the column's own cells cannot."""
    if mark := _first_certain_mark(cells):
        return mark
    numbers = (_split_number(cell) for cell in cells if isinstance(cell, str))
    texts = [parts.digits for parts in numbers if parts]
    ambiguous = [text for text in texts if "," in text or "." in text]
    if not ambiguous:
        return "point"
    if mark := _first_certain_mark(other_cells):
        return mark
    # Three decimals throughout are ordinary with points. Beside a bare 987, or between semicolons, 1.234 is in doubt.
    if not semicolons and not any("," in text or (text.isdigit() and len(text) == 3) for text in texts):
        return "point"
    raise InputError(
        f"in column {name!r}, {ambiguous[0]} could have a thousands separator or a decimal mark: "
        "pass --decimal point or --decimal comma"
    )


def to_float(cell: object, mark: DecimalMark) -> float | None:
    """Return the cell's number, NaN for a missing value, or None for what is no number under this decimal mark."""
    if isinstance(cell, str) and mark == "point" and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    if not isinstance(cell, str):
        return float(Decimal(cell)) if is_number(cell) else None  # type: ignore[arg-type]
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return math.inf
    parts = _split_number(cell)
    if not parts or not _DIGITS[mark].fullmatch(parts.digits):
        return None
    digits = _THOUSANDS_SEPARATORS[mark].sub("", parts.digits).replace(",", ".")
    return float(parts.sign + digits + parts.exponent)


def plain_floats(cells: list[Any], mark: DecimalMark | None, *, semicolons: bool) -> list[float] | None:
    """Quickly convert a column of floats, or of text that can only have a decimal point. Return None for any other."""
    types = set(map(type, cells))
    if types <= {float, type(None)}:
        return [math.nan if cell is None else cell for cell in cells]
    if types != {str} or mark == "comma" or semicolons:
        return None
    text = " ".join(cells)
    if _NOT_PLAIN.search(text) or not _SURELY_A_POINT.search(text):
        return None
    try:
        return [float(cell) if cell else math.nan for cell in cells]
    except ValueError:
        return None
