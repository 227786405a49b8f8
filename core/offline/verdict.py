"""The papers' rule: a bubble needs an explosive rise of the price, at a time when its fundamental has none."""

from typing import NamedTuple


class Evidence(NamedTuple):
    """What the tests found in the price. A significant move is one that the bootstraps cannot explain."""

    rise: bool  # the price has a significant explosive rise
    unmatched_rise: bool  # such a rise overlaps no explosive rise of the fundamental
    matched_rise: bool  # such a rise overlaps a significant rise of the fundamental
    gaussian_rise: bool  # the price has an explosive rise by the papers' own critical values
    fall: bool  # the price has an explosive fall, by those critical values or by the bootstraps


def verdict(evidence: Evidence) -> str:
    """Return the conclusion in one sentence."""
    if evidence.unmatched_rise:
        return "bubble: the price rose explosively, and its fundamental did not at that time"
    if evidence.matched_rise:
        return "inconclusive: the price rose explosively, but so did its fundamental at the same time"
    if evidence.rise:
        return "inconclusive: the price rose explosively, but its fundamental trended up too, and may account for that"
    if evidence.gaussian_rise:
        return (
            "inconclusive: the price rose faster than a Gaussian random walk would, "
            "but its own drift, momentum and volatility can explain that"
        )
    if evidence.fall:
        return "no bubble: the price's only explosive move is a fall"
    return "no bubble: the price is not explosive, as far as the test can tell"
