"""What the Markov odds do and do not show, in words."""

from typing import Any

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.models.interface import usual_change

_SPIKE = 6  # usual changes, out and back
_RETURNED = 0.25  # of the move out: how near to its start a spike comes back
_CALM = 3  # a spike is this many times the changes just before it; a bubble's last step is not


def without_spikes(numbers: Floats) -> tuple[Floats, list[int]]:
    """With each value that leaps out and straight back put between its neighbours; and the places of those."""
    changes = np.diff(numbers)
    least = _SPIKE * usual_change(numbers)
    mended = numbers.copy()
    places = []
    for t in np.flatnonzero(np.abs(changes[:-1]) > least).tolist():
        out = abs(changes[t])
        before = np.abs(changes[max(0, t - 3) : t]).max(initial=0)
        if abs(changes[t] + changes[t + 1]) < max(_RETURNED * out, least / 2) and out > _CALM * before:
            mended[t + 1] = (numbers[t] + numbers[t + 2]) / 2
            places.append(t + 1)
    return mended, places


def verdict(found: dict[str, Any], spikes: list[int], changes: Floats) -> str:
    threshold = found["log_odds_threshold"]
    odds = f"(log odds {found['log_odds']:.1f} against a threshold of {threshold:.1f})"
    if found["log_odds"] <= threshold:
        return (
            f"no finding: the odds show no switching between growth and collapse {odds}. They need an abrupt collapse, "
            "so they cannot rule out a bubble that is still growing or that deflated slowly: `replay` may date those."
        )
    if not found["explosive"]:
        return (
            f"no finding: the odds come from a spike at observation {spikes[0] + 1}, which looks like a bad value "
            f"{odds}. Without it they are {found['log_odds_without_spikes']:.1f}."
        )
    shown = "the odds favour a price that switches between growth and abrupt moves"
    if np.ptp(np.cumsum(np.delete(changes, np.argmax(np.abs(changes))))) < 0.5 * np.abs(changes).max():
        return f"no finding: {shown}, but they rest on one jump that no run-up matches, such as a split {odds}."
    if "fundamental_log_odds" not in found:
        return f"{shown}, as under a bubble that collapses or after a crash {odds}."
    if found["fundamental_log_odds"] > threshold:
        return f"inconclusive: {shown}, but they say the same of its fundamental {odds}."
    return f"bubble: {shown}, and they do not say so of its fundamental {odds}."
