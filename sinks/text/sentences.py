"""A series' latest state in plain words."""

from collections.abc import Sequence

from bubblewatch.core.detection.untested import REASON_PHRASES
from bubblewatch.core.periods import TimeAxis, iso
from bubblewatch.core.records import DIRECTION_WORDS, Episode, format_change, robust_p_sentence
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.revision_effect import revision_effect, total

_MAX_SPANS = 3


def state_sentence(result: SeriesResult) -> str:
    """Return a sentence on whether the series is explosive. During an episode, its severity follows."""
    name = result.name
    settings = result.settings
    if len(result.days) < settings.observations_needed:
        return f"{name} is warming up: it has {len(result.days)} of {settings.observations_needed} observations."
    if not settings.alerts:
        return f"{name} is not watched: its setting `alerts` is off."

    when = _time_phrase(result.days[-1], result.axis)
    bsadf = result.latest_bsadf
    threshold = result.latest_threshold
    if threshold is None:  # halts do not count toward the first window
        return f"{name} is warming up: so far it has moved too little to be tested."
    if bsadf is None:
        return f"As of {when}, {name} has moved too little to be tested."

    is_above = bsadf > threshold
    side = "above" if is_above else "below"
    figures = f"{result.statistic} is {bsadf:.2f}, {side} its threshold of {threshold:.2f}"
    if episode := result.open:
        move = DIRECTION_WORDS[episode.direction]
        since = _time_phrase(episode.start, result.axis)
        fading = "" if is_above else ", which may be ending"
        state = f"As of {when}, {name} is in an explosive {move} that began on {since}{fading}: {figures}."
        return state + _severity_sentence(episode, settings.rise_years) + robust_p_sentence(episode.robust_p_value)
    if is_above:
        return f"As of {when}, {name} may be turning explosive, but that is not yet confirmed: {figures}."
    return f"As of {when}, {name} is not explosive: {figures}."


def untested_sentence(result: SeriesResult) -> str:
    """Return a sentence on the latest spans that were not tested, or an empty string. The first warm-up is left out."""
    spans = [span for span in result.untested if span.start != result.days[0]]
    if not spans:
        return ""
    parts = [
        f"{_time_phrase(start, result.axis)} to {_time_phrase(end, result.axis)} ({REASON_PHRASES[reason]})"
        for start, end, reason in spans[-_MAX_SPANS:]
    ]
    earlier = f"; and {len(spans) - _MAX_SPANS:,} earlier" if len(spans) > _MAX_SPANS else ""
    return f"Not tested: {'; '.join(parts)}{earlier}."


def revisions_sentence(results: Sequence[SeriesResult]) -> str:
    """Return sentences on how the final data differ from what was seen at the time, or nothing without releases."""
    seen = [(result, result.real_time) for result in results if result.real_time]
    if not seen:
        return ""
    dates = sorted({reading.published for _, real_time in seen for reading in real_time.readings})
    if not any(real_time.has_vintages for _, real_time in seen):
        return f"These are the values as they would have been published by {iso(dates[-1])}, without any revisions."
    effect = total(revision_effect(result, real_time) for result, real_time in seen)
    onsets = effect.onsets_kept + effect.onsets_moved + effect.onsets_vanished
    return (
        f"Releases replayed: {len(dates):,}, from {iso(dates[0])} to {iso(dates[-1])}. "
        f"Onsets seen at the time: {onsets:,}. In the last release, {effect.onsets_kept:,} kept their date, "
        f"{effect.onsets_moved:,} moved and {effect.onsets_vanished:,} vanished; "
        f"{effect.onsets_appeared_later:,} more appeared only later. "
        f"Of {effect.readings_above:,} latest readings that were above the threshold when published, "
        f"{effect.readings_above_no_longer:,} are below it in the last release."
    )


def _severity_sentence(episode: Episode, rise_years: float) -> str:
    """Return a sentence with a space before it, or an empty string if no rise has been measured."""
    if episode.rise is None:
        return ""
    severity = str(episode.severity).capitalize()
    return f" {severity}: at most it was {format_change(episode.rise)} in {rise_years:g} years."


def _time_phrase(day: int, axis: TimeAxis) -> str:
    return iso(day) if axis.dated else f"row {axis.format(day)}"
