"""Numbers that do not mean what they say: codes for missing values, CRSP's negative prices, and returns."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import Literal

import numpy as np

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.series.parsed import ParsedSeries, Rows, SkipReason

ReturnUnit = Literal["percent", "fraction", "log"]

RETURNS_ADVICE = "pass --returns percent, fraction or log to compound them"
_NINES = {99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 99999.99, 999999.0, 9999999.0}
_MISSING_CODES = {*_NINES, *(-nines for nines in _NINES), -99.0}
_FRENCH_MISSING_RETURNS = (-99.99, -999)  # in Kenneth French's data library
_CRSP_MISSING_RETURNS = {-44.0, -55.0, -66.0, -77.0, -88.0, -99.0}
_CRSP_PRICE_COLUMNS = {"prc", "altprc", "dlyprc", "mthprc", "openprc"}


def apply_value_codes(series: ParsedSeries, returns: ReturnUnit | None, diagnostics: Diagnostics) -> None:
    """Drop the codes for missing values. Then compound returns, or take the sign off CRSP's midpoints."""
    codes = _missing_codes(series.column, series.rows.values, are_returns=bool(returns))
    if codes:
        _drop_values(series, codes)
    if returns:
        _compound(series, returns)
    elif _signs_mark_midpoints(series.column, series.rows.values):
        series.warnings.append(
            f"in column {series.column!r}, negative prices mark bid-ask midpoints, as in CRSP's files: "
            "the minus signs were dropped, and 0 was read as missing"
        )
        series.rows = replace(series.rows, values=[abs(value) for value in series.rows.values])
        _drop_values(series, {0.0})
    if codes:  # not before, since a series that is refused gets no note
        listed = ", ".join(f"{code:g}" for code in sorted(codes))
        diagnostics.notes.append(f"in column {series.column!r}, {listed} is read as missing")


def _drop_values(series: ParsedSeries, codes: set[float]) -> None:
    keep = [value not in codes for value in series.rows.values]
    series.keep_rows(series.rows.where(keep), SkipReason.NO_VALUE)


def _missing_codes(column: str, values: Sequence[float], *, are_returns: bool) -> set[float]:
    """Return the usual codes that lie far from every other value. A price may well be 999, and CRSP's -99."""
    known_codes = _MISSING_CODES | _CRSP_MISSING_RETURNS if are_returns else _MISSING_CODES
    suspects = known_codes.intersection(values)
    if not suspects:
        return set()
    others = [value for value in values if value not in suspects]
    if not others:
        return set()
    lowest = min(others)
    largest = max(map(abs, others))
    if not are_returns and vocabulary.fold(column) in _CRSP_PRICE_COLUMNS:
        return {code for code in suspects if abs(code) > 20 * largest}
    codes = set()
    for code in suspects:
        far_below = code < 0 and lowest > code / 2
        far_above = code >= 999 and code > 20 * largest
        if far_below or far_above or (are_returns and code in _FRENCH_MISSING_RETURNS):
            codes.add(code)
    return codes


def _signs_mark_midpoints(column: str, values: Sequence[float]) -> bool:
    """Return whether a minus sign is only a mark, as in CRSP's files: the sign flips, and the size carries on."""
    if vocabulary.fold(column) in _CRSP_PRICE_COLUMNS:
        return min(values, default=1) <= 0
    if min(values, default=1) >= 0:
        return False
    flips = [(abs(before), abs(after)) for before, after in pairwise(values) if before * after < 0]
    if not flips or len(set(map(abs, values))) < 10:
        return False
    if len(flips) < 4:  # so few could be real, unless they come back, and leap further than the series ever moves
        usual_step = median(abs(abs(before) - abs(after)) for before, after in pairwise(values))
        if min(values[0], values[-1]) <= 0 or min(map(min, flips)) < 10 * usual_step:
            return False
    usual_size = median(map(abs, values))
    smooth_count = sum(max(sizes) < 1.25 * min(sizes) for sizes in flips)
    return smooth_count >= 0.9 * len(flips) and median(map(min, flips)) > usual_size / 10


def _compound(series: ParsedSeries, unit: ReturnUnit) -> None:
    """Replace returns with what one unit of money grows to. A row that only repeats counts once."""
    distinct = {(row.time, row.value): row for row in series.rows}
    rows = sorted(distinct.values(), key=attrgetter("time"))
    level = 1.0
    levels = []
    previous = None
    for row in rows:
        if previous and previous.time == row.time:
            raise InputError(f"lines {previous.line} and {row.line} give {series.name!r} two returns for one time")
        factor = _growth_factor(row.value, unit)
        if not factor > 0:
            hint = ": if they are percentages, pass --returns percent" if unit == "fraction" else ""
            raise InputError(f"line {row.line}: a return of {row.value:g} as a {unit} is a loss of 100% or more{hint}")
        level *= factor
        levels.append(level)
        previous = row
    series.rows = replace(Rows.of(rows), values=levels)
    if missing_count := series.skipped[SkipReason.NO_VALUE]:
        series.warn_of_missing_returns(missing_count)


def _growth_factor(value: float, unit: ReturnUnit) -> float:
    if unit == "log":
        return math.exp(min(value, 700))  # more would overflow
    if unit == "percent":
        return 1 + value / 100
    return 1 + value


def look_like_returns(values: list[float]) -> bool:
    """Return whether the values often change sign, and one says little about the next."""
    if min(values, default=1) >= 0:
        return False
    x = np.array([value for value in values if abs(value) < 1e100 and value not in _FRENCH_MISSING_RETURNS])
    if len(x) < 12 or not 0.08 <= np.mean(x < 0) <= 0.8:
        return False
    x -= x.mean()
    return bool(x[1:] @ x[:-1] < 0.6 * (x @ x))  # an autocorrelation below 0.6


def mostly_returns(columns: Iterable[list[float]]) -> bool:
    """Return whether most columns look like returns. A risk-free rate beside them is never negative, and does not."""
    verdicts = list(map(look_like_returns, columns))
    return 2 * sum(verdicts) > len(verdicts)


def guess_return_unit(heading: str, values: list[float], per_year: int, *, percent_signs: bool) -> ReturnUnit:
    """Return the likeliest unit of returns. `percent_signs` says whether any of their cells ends with one."""
    heading = heading.casefold()
    if percent_signs or re.search("%|percent|pct", heading):
        return "percent"
    if re.search("log|ln(?![a-z])", heading):
        return "log"
    # Few assets move by more than 150% in a usual year.
    too_large_for_fractions = min(values) <= -1 or median(map(abs, values)) * per_year**0.5 > 1
    return "percent" if too_large_for_fractions else "fraction"
