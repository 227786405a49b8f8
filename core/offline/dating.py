"""Least-squares dates of a sample's main bubble (Pang, Du and Chong 2021; Kurozumi and Skrobotov 2023)."""

import numpy as np

from bubblewatch.core.compiled import Floats

_HEIGHT = 2  # of a path's lowest point above zero, in multiples of its range
_TRIM = 0.05  # the least share of a segment that each of its regimes takes


def least_squares_dates(
    numbers: Floats,
    *,
    logarithms: bool = False,
) -> dict[str, int | None]:
    """Return the positions of the `onset`, `peak` and `recovery`, with None for any that cannot be found.

    The peak is the clearest break in the whole sample. The others are the clearest breaks on either side of it.
    """
    if logarithms or numbers.min() <= 0:  # the model has no constant, so a unit would move the dates
        numbers = numbers - numbers.min() + _HEIGHT * np.ptp(numbers)
    peak = _clearest_break(numbers, root_rises=False)
    if peak is None:
        return {"onset": None, "peak": None, "recovery": None}
    onset = _clearest_break(numbers[: peak + 1], root_rises=True)
    recovery = _clearest_break(numbers[peak + 1 :], root_rises=True)
    if recovery is not None:
        recovery += peak + 1
    return {"onset": onset, "peak": peak, "recovery": recovery}


def _clearest_break(y: Floats, *, root_rises: bool) -> int | None:
    """Return the last position before the root ρ of y[t] = ρ·y[t−1] + e rises, or falls. None means no such break."""
    change_count = len(y) - 1
    min_regime = max(2, int(np.ceil(_TRIM * change_count)))
    if change_count < 2 * min_regime:
        return None
    products_before = np.cumsum(y[:-1] * np.diff(y))
    squares_before = np.cumsum(y[:-1] ** 2)
    with np.errstate(all="ignore"):
        products_after = products_before[-1] - products_before
        squares_after = squares_before[-1] - squares_before
        explained = products_before**2 / squares_before + products_after**2 / squares_after
        root_change = products_after / squares_after - products_before / squares_before
    right_direction = root_change > 0 if root_rises else root_change < 0
    candidates = np.where(right_direction, explained, 0)[min_regime - 1 : change_count - min_regime]
    candidates = np.nan_to_num(candidates, posinf=0)
    if not candidates.any():
        return None
    return min_regime + int(np.argmax(candidates))
