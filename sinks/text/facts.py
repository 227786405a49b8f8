"""The facts by which a reader judges a series' present state."""

import math
from collections import Counter

from bubblewatch.core.records import DATA_NOTICES, Episode, Fact, FormatDay, finite
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.track_records import TrackRecord
from bubblewatch.core.wording import (
    against_sentence,
    format_change,
    format_years,
    join_sentences,
    residual_sentence,
    rise_sentence,
    robust_sentences,
)

_DOUBTS = {
    "jump": "a jump that may be a typo or a split",
    "gap": "a gap",
    "halt": "a price that stood still",
    "seasonal": "a seasonal pattern that can hide a bubble (set `seasonal`)",
    "frequency": "values that do not come at its `frequency`",
    "fundamentals": "fundamentals that could not be fitted",
}


def episode_facts(result: SeriesResult, format_day: FormatDay) -> list[Fact]:
    """Return the rise, its track record, and what the other tests say of an open episode. Empty facts are left out."""
    record = track_record_of(result)
    facts = [
        Fact("Rise", _rise_text(result, format_day)),
        Fact("Track record", record.sentence() if record else ""),
    ]
    if episode := result.open:
        smallest_when = None if episode.robust_p_time is None else format_day(episode.robust_p_time)
        facts += [
            Fact("Fundamental", against_sentence(result.settings.against, episode.against_state, episode.direction)),
            Fact("Residual", residual_sentence(episode.residual_state, episode.direction)),
            Fact("Robust check", robust_sentences(episode.robust_p_latest, episode.robust_p_value, smallest_when)),
        ]
    return [fact for fact in facts if fact.text]


def track_record_of(result: SeriesResult) -> TrackRecord | None:
    """Return the record of the open rise at its largest, or else that of the latest observation's rise."""
    counts = result.settings.panel_counts
    if counts is None:
        return None
    if result.open and result.open.direction == "up":
        return counts.record_for(result.open.record_rise)
    return counts.record_for(finite(result.rises.at(len(result.days) - 1, counts.rise_years).change))


def why_no_track_record(result: SeriesResult) -> str:
    counts = result.settings.panel_counts
    if counts is None:
        return "None, since the setting `asset` does not say what kind of price this is."
    return (
        f"None: its rise is too small to compare with past run-ups, which are counted from {counts.least_rise:.0%} "
        f"in {format_years(counts.rise_years)}. "
        f"On any date, a fall of {counts.fall:.0%} followed within {format_years(counts.fall_years)} "
        f"{counts.base_rate:.0%} of the time."
    )


def doubts_sentence(result: SeriesResult) -> str:
    """Return each kind of notice that casts doubt on the data, with its latest date, or an empty string."""
    notices = [notice for notice in result.notices if notice.kind in DATA_NOTICES]
    counts = Counter(notice.kind for notice in notices)
    latest = {notice.kind: notice.time for notice in sorted(notices, key=lambda notice: notice.time)}
    parts = []
    for kind, day in sorted(latest.items(), key=lambda item: -item[1]):
        times = f"{counts[kind]} times, last " if counts[kind] > 1 else ""
        parts.append(f"{_DOUBTS[kind]} ({times}{result.period(day)})")
    return f"The data has shown {'; '.join(parts)}." if parts else ""


def _rise_text(result: SeriesResult, format_day: FormatDay) -> str:
    settings = result.settings
    rise = result.rises.at(len(result.days) - 1)
    if not math.isfinite(rise.change) or len(result.days) < 2:
        return ""
    subject = f"Divided by {settings.divide_by}, it" if settings.divide_by else "It"
    present = f"{subject} is {format_change(rise.change)} since {format_day(result.days[rise.base])}."
    large = f"{settings.large_rise:.0%} in {format_years(settings.rise_years)}"
    episode = result.open
    if episode and episode.direction == "up":
        if episode.rise is not None and episode.rise < 0:
            present = rise_sentence(rise.change, format_day(result.days[rise.base]), is_over=False)
        return join_sentences(present, _grade_sentence(episode, rise.change, large, format_day))
    if result.state.run_up is not None:
        return f"{present} That is a large run-up: at least {large}."
    return present


def _grade_sentence(episode: Episode, present_rise: float, large: str, format_day: FormatDay) -> str:
    if episode.escalated is None:
        return f"It is a watch, and would become a warning at a rise of {large}."
    sentence = f"It has been a warning since {format_day(episode.escalated)}, when it passed {large}."
    if episode.rise is not None and episode.rise > present_rise + 0.005:
        return f"At its largest, the rise was {episode.rise:,.0%}. {sentence}"
    return sentence
