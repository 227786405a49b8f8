"""Least-squares dates of a sample's main bubble (Pang, Du and Chong 2021; Kurozumi and Skrobotov 2023)."""

import numpy as np

from bubblewatch.core.compiled import Floats

_HEIGHT = 2  # of a path's lowest point above zero, in multiples of its range
_TRIM = 0.05  # the least share of a stretch that each of its regimes takes


def least_squares_dates(numbers: Floats, logarithms: bool = False) -> dict[str, int | None]:
    """The places of the onset, peak and recovery. The peak is the clearest break; the others lie either side of it."""
    if logarithms or numbers.min() <= 0:  # the model has no constant, so a unit would move the dates
        numbers = numbers - numbers.min() + _HEIGHT * np.ptp(numbers)
    peak = _break(numbers, -1)
    if peak is None:
        return dict.fromkeys(("onset", "peak", "recovery"))
    recovery = _break(numbers[peak + 1 :], 1)
    return {"onset": _break(numbers[: peak + 1], 1), "peak": peak, "recovery": recovery and peak + 1 + recovery}


def _break(y: Floats, way: int) -> int | None:
    """The last place of the first regime, where y[t] = ρ·y[t−1] + e raises its ρ (way 1) or lowers it (way −1)."""
    least = max(2, int(np.ceil(_TRIM * (len(y) - 1))))
    if len(y) - 1 < 2 * least:
        return None
    products = np.cumsum(y[:-1] * np.diff(y))
    squares = np.cumsum(y[:-1] ** 2)
    with np.errstate(all="ignore"):
        explained = products**2 / squares + (products[-1] - products) ** 2 / (squares[-1] - squares)
        change = (products[-1] - products) / (squares[-1] - squares) - products / squares
    fits = np.nan_to_num(np.where(way * change > 0, explained, 0)[least - 1 : len(y) - 1 - least], posinf=0)
    return least + int(np.argmax(fits)) if fits.any() else None
