"""Numbers that do not mean what they say: codes for missing values, CRSP's negative prices, and returns."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

import numpy as np

from bubblewatch.reader.cells import vocabulary

RETURNS_ADVICE = "pass --returns percent, fraction or log to compound them"
_NINES = {99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 99999.99, 999999.0, 9999999.0}
_CRSP_RETURNS = {-44.0, -55.0, -66.0, -77.0, -88.0, -99.0}
_CRSP_PRICES = {"prc", "altprc", "dlyprc", "mthprc", "openprc"}


def missing_codes(column: str, values: list[float], returns: bool) -> set[float]:
    """Those that lie far from every other value. A price may well be 999, and CRSP's -99."""
    suspects = {*_NINES, *(-x for x in _NINES), -99.0, *(_CRSP_RETURNS if returns else ())}.intersection(values)
    others = [x for x in values if x not in suspects] if suspects else []
    if not others:
        return set()
    low = min(others)
    high = max(map(abs, others))
    if not returns and vocabulary.fold(column) in _CRSP_PRICES:
        return {x for x in suspects if abs(x) > 20 * high}
    return {
        x
        for x in suspects
        if (returns and x in (-99.99, -999)) or (x < 0 and low > x / 2) or (x >= 999 and x > 20 * high)
    }


def marks_midpoints(column: str, values: list[float]) -> bool:
    """Whether a minus sign is only a mark, as in CRSP's files: the sign flips, and the size carries on."""
    if vocabulary.fold(column) in _CRSP_PRICES:
        return min(values, default=1) <= 0
    if min(values, default=1) >= 0:
        return False
    flips = [(abs(a), abs(b)) for a, b in pairwise(values) if a * b < 0]
    if not flips or len(set(map(abs, values))) < 10:
        return False
    if len(flips) < 4:  # so few could be real, unless they come back, and leap further than the series ever moves
        step = median(abs(abs(a) - abs(b)) for a, b in pairwise(values))
        if min(values[0], values[-1]) <= 0 or min(map(min, flips)) < 10 * step:
            return False
    usual = median(map(abs, values))
    smooth = sum(max(pair) < 1.25 * min(pair) for pair in flips)
    return smooth >= 0.9 * len(flips) and median(map(min, flips)) > usual / 10


def look_like_returns(values: list[float]) -> bool:
    """They often change sign, and one says little about the next."""
    if min(values, default=1) >= 0:
        return False
    x = np.array([value for value in values if abs(value) < 1e100 and value not in (-99.99, -999)])
    if len(x) < 12 or not 0.08 <= np.mean(x < 0) <= 0.8:
        return False
    x -= x.mean()
    return bool(x[1:] @ x[:-1] < 0.6 * (x @ x))


def mostly_returns(columns: Iterable[list[float]]) -> bool:
    """A risk-free rate beside them is never negative."""
    verdicts = list(map(look_like_returns, columns))
    return 2 * sum(verdicts) > len(verdicts)


def likely_unit(heading: str, values: list[float], per_year: int) -> str:
    """Of returns. Few assets move by more than 150% in a usual year."""
    if re.search("%|percent|pct", heading := heading.casefold()):
        return "percent"
    if re.search("log|ln(?![a-z])", heading):
        return "log"
    return "percent" if min(values) <= -1 or median(map(abs, values)) * per_year**0.5 > 1 else "fraction"


def growth(value: float, unit: str) -> float:
    """What one unit grows to, under this return."""
    return math.exp(min(value, 700)) if unit == "log" else 1 + value / (100 if unit == "percent" else 1)
