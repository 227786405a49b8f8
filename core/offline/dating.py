"""Least-squares dates of a sample's main bubble (Pang, Du and Chong 2021; Kurozumi and Skrobotov 2023)."""

import numpy as np

from bubblewatch.core.compiled import Floats

_TRIM = 0.05  # the least share of a stretch that each of its regimes takes


def least_squares_dates(numbers: Floats) -> dict[str, int | None]:
    """The places of the onset, peak and recovery. The peak is the clearest break; the others lie either side of it."""
    peak = _break(numbers)
    if peak is None:
        return dict.fromkeys(("onset", "peak", "recovery"))
    recovery = _break(numbers[peak + 1 :])
    return {"onset": _break(numbers[: peak + 1]), "peak": peak, "recovery": recovery and peak + 1 + recovery}


def _break(y: Floats) -> int | None:
    """The last place of the first regime, where y[t] = ρ·y[t−1] + e changes its ρ."""
    least = max(2, int(np.ceil(_TRIM * (len(y) - 1))))
    if len(y) - 1 < 2 * least:
        return None
    products, squares = np.cumsum(y[:-1] * np.diff(y)), np.cumsum(y[:-1] ** 2)
    with np.errstate(all="ignore"):
        explained = products**2 / squares + (products[-1] - products) ** 2 / (squares[-1] - squares)
    return least + int(np.argmax(np.nan_to_num(explained[least - 1 : len(y) - 1 - least], posinf=0)))
