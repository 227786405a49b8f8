"""A cell as text, and what that text looks like."""

import re

from bubblewatch.reader.cells import vocabulary

# ="007", '007' or '007: what makes a spreadsheet treat a number as text.
_TEXT_WRAPPER = re.compile(r"""^="(?P<formula>.*)"$|^'(?P<quoted>.*)'$|^'(?P<number>[-+\d].*)$""")


def clean(cell: str) -> str:
    """Return the cell without padding, or the wrappers that make a spreadsheet treat it as text."""
    cell = cell.strip().strip("\ufeff\u200b\u200e\u200f").strip()
    if cell[:1] in ("=", "'"):
        return _TEXT_WRAPPER.sub(_unwrap, cell)
    return cell


def _unwrap(match: re.Match[str]) -> str:
    return match["formula"] or match["quoted"] or match["number"] or ""


def cell_text(cell: object) -> str:
    """Return any cell as text with single spaces. A spreadsheet's 7203.0 becomes the ticker 7203 again."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else " ".join(str(cell).split())


def is_blank(cell: object) -> bool:
    return cell is None or cell == ""


def is_forecast(cell: object) -> bool:
    """Return whether the cell is marked as a forecast, like 2030F."""
    return isinstance(cell, str) and cell[-1:] in "fF" and bool(re.search(r"\d ?[fF]$", cell))


def looks_like_date(cell: object) -> bool:
    """Return whether the cell has the shape of a date, even of one that cannot be parsed."""
    return bool(re.match(r"\d[\w ,./:+-]*\d$|[^\W\d]{1,9}[ ./-]*\d[\d ,./-]*\d$", cell_text(cell)))


def holds_year(cell: object) -> bool:
    """Return whether the cell holds a year, and no word such as "total"."""
    text = vocabulary.fold(cell_text(cell))
    has_year = bool(re.search(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)", text))
    return has_year and vocabulary.TOTAL.isdisjoint(text.split())


# A column whose heading is missing or repeated is named by its position. Users type these names after --column,
# so the functions below are the only ones that know their form.


def placeholder_name(position: int, heading: str = "") -> str:
    """Return "column 3" for a column without a heading, and "Close (column 3)" for one whose heading repeats."""
    return f"{heading} (column {position})" if heading else f"column {position}"


def is_placeholder(name: str) -> bool:
    return bool(re.fullmatch(r"column \d+", name))


def has_position_suffix(name: str) -> bool:
    return "(column " in name


def without_position(name: str) -> str:
    return re.sub(r" \(column \d+\)$", "", name)


def position_in(name: str) -> str | None:
    """Return the digits of the position in either form of placeholder name, or None for any other name."""
    match = re.search(r"(?:^|\()column (?P<position>\d+)\)?$", name)
    return match["position"] if match else None
