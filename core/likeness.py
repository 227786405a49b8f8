"""Whether two sets of values for the same periods are one series, perhaps revised or re-based, or two."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.core.compiled import Floats

LEAST_PERIODS = 4  # fewer may be corrections, however large
_LEVEL_TOLERANCE = 0.1
_LEAST_CORRELATION = 0.9


def levels_differ(old: Sequence[float], new: Sequence[float]) -> bool:
    """Return whether the median difference between a period's two values is over a tenth of the smaller."""
    old_values = np.asarray(old)
    new_values = np.asarray(new)
    smaller = np.minimum(np.abs(old_values), np.abs(new_values))
    is_far = np.abs(new_values - old_values) > _LEVEL_TOLERANCE * smaller
    return bool(2 * np.count_nonzero(is_far) > len(old_values))


def plainly_differ(old: Sequence[float], new: Sequence[float]) -> bool:
    """Return whether the levels differ and the changes disagree too. A new base changes only the level.

    >>> plainly_differ([10, 11, 13, 12, 15], [100, 110, 130, 120, 150])
    False
    >>> plainly_differ([10, 11, 13, 12, 15], [100, 90, 95, 120, 110])
    True
    """
    if len(old) < LEAST_PERIODS or not levels_differ(old, new):
        return False
    values = np.array([old, new], dtype=float)
    old_changes, new_changes = np.diff(np.log(values) if values.min() > 0 else values)
    if np.allclose(old_changes, new_changes, rtol=1e-6, atol=1e-12):
        return False
    # The ranks still agree where the new values also mend a typo, which alone can ruin the plain correlation.
    by_value = _correlation(old_changes, new_changes)
    by_rank = _correlation(_ranks(old_changes), _ranks(new_changes))
    return max(by_value, by_rank) < _LEAST_CORRELATION


def _ranks(values: Floats) -> Floats:
    """Equal values share their mean rank."""
    in_order = np.sort(values)
    return np.asarray((np.searchsorted(in_order, values, "left") + np.searchsorted(in_order, values, "right")) / 2)


def _correlation(one: Floats, other: Floats) -> float:
    if not (one.std() > 0 and other.std() > 0):
        return 0.0
    return float(np.corrcoef(one, other)[0, 1])
