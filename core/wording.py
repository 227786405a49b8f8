"""The sentences that alerts, notices, pages and the terminal share. One that has nothing to say is an empty string."""

from typing import Literal

# What a test that runs beside an episode has found since the episode began. These words are stored and published.
SideState = Literal["calm", "up", "down", "untested"]
DIRECTION_WORDS = {"up": "rise", "down": "fall"}
_ROBUST_LEVEL = 0.05
_LEAST_CHANGE = 0.0005  # a smaller one would be shown as 0.0%
_NUMBER_WORDS = {2: "two", 3: "three", 4: "four", 5: "five"}


def join_sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def format_change(change: float) -> str:
    """Return a relative change in words, such as "up 12%"."""
    if abs(change) < _LEAST_CHANGE:
        return "unchanged"
    direction = "down" if change < 0 else "up"
    return f"{direction} {_format_share(abs(change))}"


def format_years(years: float) -> str:
    if years == 1:
        return "a year"
    if years in _NUMBER_WORDS:
        return f"{_NUMBER_WORDS[int(years)]} years"
    return f"{years:g} years"


def rise_sentence(rise: float, since: object, *, is_over: bool) -> str:
    """Return how far an episode has risen. A price can rise explosively from a trough, and still be down."""
    if rise >= _LEAST_CHANGE:
        verb = "At its largest, the rise was" if is_over else "It has risen by"
        return f"{verb} {_format_share(rise)} since {since}."
    if is_over:
        return f"It was a rebound, which did not pass its level of {since}."
    return f"It is a rebound, which has not yet passed its level of {since}."


def robust_sentence(p_value: float | None) -> str:
    """Return what the robust check says of one reading."""
    if p_value is None:
        return ""
    if p_value <= _ROBUST_LEVEL:
        return f"Its own trend and volatility do not explain the move (robust p {_format_p(p_value)})."
    return (
        "The stricter robust check does not confirm it: its own trend and volatility can explain the move "
        f"(robust p {_format_p(p_value)})."
    )


def smallest_robust_sentence(p_value: float | None, when: object | None) -> str:
    """Return what the robust check said at its strongest in an episode."""
    if p_value is None:
        return ""
    date = "" if when is None else f", dated {when}"
    if p_value <= _ROBUST_LEVEL:
        return f"The robust check confirmed the episode at its strongest (p {_format_p(p_value)}{date})."
    return f"At no time did the robust check confirm the episode (smallest p {_format_p(p_value)}{date})."


def robust_sentences(latest: float | None, smallest: float | None, smallest_when: object | None) -> str:
    """Return the robust check's present verdict, and its strongest one where that was another."""
    if latest is None:
        return smallest_robust_sentence(smallest, smallest_when)
    if smallest is None or _format_p(smallest) == _format_p(latest):
        return robust_sentence(latest)
    date = "" if smallest_when is None else f", dated {smallest_when}"
    return f"{robust_sentence(latest)} In this episode the smallest was p {_format_p(smallest)}{date}."


def against_sentence(against: str | None, state: str | None, direction: str) -> str:
    """Return what the fundamental did beside an episode in that direction. This is Phillips, Wu and Yu's rule."""
    if state is None:
        return ""
    subject = f"Its fundamental, {against},"
    if state == "untested":
        return f"{subject} could not be tested: it is too short, is missing, or does not move."
    if state == direction:
        return f"{subject} has been explosive too, and may account for the {DIRECTION_WORDS[direction]}."
    finding = "has not been explosive" if state == "calm" else f"has been in an explosive {DIRECTION_WORDS[state]}"
    conclusion = "which points to a bubble" if direction == "up" else "so it does not account for the fall"
    return f"{subject} {finding}, {conclusion}."


def residual_sentence(state: str | None, direction: str) -> str:
    """Return what the fundamentals' residual did beside an episode in that direction."""
    if state is None:
        return ""
    subject = "The part that the fundamentals do not explain"
    if state == "untested":
        return f"{subject} could not be tested yet."
    if state == direction:
        return f"{subject} has been explosive too."
    return f"{subject} has had no explosive {DIRECTION_WORDS[direction]}, though that test misses many bubbles."


def is_explosive(state: str | None) -> bool | None:
    """Return whether a `SideState` has had a reading above its threshold, or None where nothing runs beside."""
    return None if state is None else state in DIRECTION_WORDS


def _format_share(share: float) -> str:
    decimals = 0 if share >= 0.095 else 1
    return f"{share:,.{decimals}%}"


def _format_p(p_value: float) -> str:
    if p_value < 0.01:
        return "< 0.01"
    if _ROBUST_LEVEL < p_value < _ROBUST_LEVEL + 0.005:  # or it would be shown as 0.05, and seem to pass
        return "just over 0.05"
    return f"= {p_value:.2f}"
