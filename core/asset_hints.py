"""Tells when a series without `asset` looks unsuited to the default definition of a warning."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.settings import Settings

_LEAST_YEARS = 3
_RECENT_YEARS = 25
_SMOOTH_VOLATILITY = 0.07  # a year. Shares have about 0.2, and exchange rates about 0.1.
_SMOOTH_MOMENTUM = 0.3  # the correlation of a change with the one a period, or a year, before
_NEAR_A_WARNING = 0.5  # of `large_rise`


def asset_hint(name: str, settings: Settings, values: Sequence[float] | Floats) -> str | None:
    """Return a sentence that names the setting `asset`, or None if all is well. `values` are after `divide_by`."""
    prices = np.asarray(values, dtype=float)
    if settings.asset or not settings.alerts or not _can_be_judged(prices, settings.frequency):
        return None
    shortfall = _shortfall(settings, prices)
    if is_as_smooth_as_house_prices(prices, settings.frequency):
        also = f", and {shortfall}" if shortfall else ""
        return f"{name} is as smooth as house prices{also}. If it is a house price, set `asset` to 'housing'."
    if shortfall:
        return f"{name} {shortfall}. Set `asset` to its kind, or lower `large_rise`, so that it can reach a warning."
    return None


def _can_be_judged(prices: Floats, frequency: str) -> bool:
    return bool(len(prices) > _LEAST_YEARS * PER_YEAR[frequency] and prices.min() > 0)


def is_as_smooth_as_house_prices(prices: Floats, frequency: str) -> bool:
    if not _can_be_judged(prices, frequency):
        return False
    per_year = PER_YEAR[frequency]
    changes = np.diff(np.log(prices))
    # An index's first years are often noisy, since they rest on few sales.
    return _is_smooth(changes, per_year) or _is_smooth(changes[-_RECENT_YEARS * per_year :], per_year)


def _is_smooth(changes: Floats, per_year: int) -> bool:
    centred = changes - changes.mean()
    variance = float(centred @ centred)
    if not 1e-9 < changes.std() * np.sqrt(per_year) < _SMOOTH_VOLATILITY:
        return False
    momentum = max(float(centred[lag:] @ centred[:-lag]) / variance for lag in (1, per_year))
    return momentum > _SMOOTH_MOMENTUM


def _shortfall(settings: Settings, prices: Floats) -> str | None:
    """Return a clause if the series has never come near a warning's rise."""
    steps = max(round(settings.rise_years * PER_YEAR[settings.frequency]), 1)
    bases = prices[np.maximum(np.arange(len(prices)) - steps, 0)]
    largest = float((prices / bases).max()) - 1
    if largest >= _NEAR_A_WARNING * settings.large_rise:
        return None
    years = f"{settings.rise_years:g} years"
    return f"has never risen by more than {largest:.0%} in {years}, while a warning needs {settings.large_rise:.0%}"
