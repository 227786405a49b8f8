"""What the Markov odds do and do not show, in words."""

from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.interface import robust_scale

_MIN_SPIKE = 6  # in units of `robust_scale`
_RETURN_TOLERANCE = 0.25  # how near to its start a spike comes back, as a share of the move out
_MIN_RATIO_TO_RECENT = 3  # a spike is this many times the changes just before it; a bubble's last step is not


class Odds(NamedTuple):
    """Log odds of the switching model against the non-explosive one."""

    threshold: float
    price: float
    without_spikes: float | None  # None if the price has no spike
    fundamental: float | None  # None if no fundamental was given

    @property
    def explosive(self) -> bool:
        """Whether the price's odds pass the threshold, both with and without any spikes."""
        if self.without_spikes is None:
            return self.price > self.threshold
        return self.price > self.threshold and self.without_spikes > self.threshold


class Despiked(NamedTuple):
    values: Floats
    spikes: list[int]  # the positions of the values that were replaced


def remove_spikes(values: Floats) -> Despiked:
    """Replace each value that leaps out and straight back with the mean of its neighbours."""
    changes = np.diff(values)
    min_spike = _MIN_SPIKE * robust_scale(values)
    mended = values.copy()
    spikes = []
    for t in np.flatnonzero(np.abs(changes[:-1]) > min_spike).tolist():
        leap = abs(changes[t])
        largest_recent = np.abs(changes[max(0, t - 3) : t]).max(initial=0)
        comes_back = abs(changes[t] + changes[t + 1]) < max(_RETURN_TOLERANCE * leap, min_spike / 2)
        if comes_back and leap > _MIN_RATIO_TO_RECENT * largest_recent:
            mended[t + 1] = (values[t] + values[t + 2]) / 2
            spikes.append(t + 1)
    return Despiked(mended, spikes)


def verdict(odds: Odds, despiked: Despiked) -> str:
    """Return a sentence or two on what the odds show."""
    figures = f"(log odds {odds.price:.1f} against a threshold of {odds.threshold:.1f})"
    if odds.price <= odds.threshold:
        return (
            f"no finding: the odds show no switching between growth and collapse {figures}. "
            "They need an abrupt collapse, so they cannot rule out a bubble that is still growing "
            "or that deflated slowly: `replay` may date those."
        )
    if not odds.explosive:
        return (
            f"no finding: the odds come from a spike at observation {despiked.spikes[0] + 1}, "
            f"which looks like a bad value {figures}. Without it they are {odds.without_spikes:.1f}."
        )
    finding = "the odds favour a price that switches between growth and abrupt moves"
    if _is_one_jump(np.diff(despiked.values)):
        return f"no finding: {finding}, but they rest on one jump that no run-up matches, such as a split {figures}."
    if odds.fundamental is None:
        return f"{finding}, as under a bubble that collapses or after a crash {figures}."
    if odds.fundamental > odds.threshold:
        return f"inconclusive: {finding}, but they say the same of its fundamental {figures}."
    return f"bubble: {finding}, and they do not say so of its fundamental {figures}."


def _is_one_jump(changes: Floats) -> bool:
    """Return whether the largest change is over twice the range of the path that the other changes make."""
    sizes = np.abs(changes)
    other_changes = np.delete(changes, np.argmax(sizes))
    return bool(np.ptp(np.cumsum(other_changes)) < 0.5 * sizes.max())
