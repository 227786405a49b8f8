"""A series' latest state in plain words."""

from collections.abc import Sequence
from functools import partial

from bubblewatch.core.detection.untested import REASON_PHRASES
from bubblewatch.core.periods import TimeAxis, iso
from bubblewatch.core.records import FormatDay
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.revision_effect import revision_effect, total
from bubblewatch.core.wording import DIRECTION_WORDS, join_sentences
from bubblewatch.sinks.text.facts import episode_facts

_MAX_SPANS = 3


def state_sentence(result: SeriesResult) -> str:
    """Return where the series stands, and then the facts of an open episode or a run-up. Its dates are in ISO form."""
    format_day = partial(_time_phrase, axis=result.axis)
    reading = reading_phrase(result)
    headline = state_headline(result, format_day)
    is_notable = result.open is not None or result.state.run_up is not None
    facts = episode_facts(result, format_day) if is_notable else []
    return join_sentences(f"{headline}: {reading}." if reading else f"{headline}.", *(fact.text for fact in facts))


def state_headline(result: SeriesResult, format_day: FormatDay) -> str:
    """Return a sentence, without its full stop, on whether the series is explosive."""
    name = result.display_name
    settings = result.settings
    if len(result.days) < settings.observations_needed:
        return f"{name} is warming up: it has {len(result.days)} of {settings.observations_needed} observations"
    if not settings.alerts:
        return f"{name} is not watched: its setting `alerts` is off"
    if settings.held_after and result.days[-1] <= settings.held_after:
        return f"{name} is not tested yet: its fundamentals are fitted to the data up to {settings.fitted_until}"
    if any(notice.kind == "fundamentals" for notice in result.notices):
        return f"{name} is not tested: its fundamentals could not be fitted"

    when = format_day(result.days[-1])
    bsadf = result.latest_bsadf
    threshold = result.latest_threshold
    if threshold is None:  # halts do not count toward the first window
        return f"{name} is warming up: so far it has moved too little to be tested"
    if bsadf is None:
        return f"As of {when}, {name} has moved too little to be tested"
    if episode := result.open:
        move = DIRECTION_WORDS[episode.direction]
        fading = "" if bsadf > threshold else ", which may be ending"
        return f"As of {when}, {name} is in an explosive {move} that dates from {format_day(episode.start)}{fading}"
    if bsadf > threshold:
        return f"As of {when}, {name} may be turning explosive, but that is not yet confirmed"
    return f"As of {when}, {name} is not explosive"


def reading_phrase(result: SeriesResult) -> str:
    """Return the latest statistic beside its threshold, or an empty string if there is none."""
    bsadf = result.latest_bsadf
    threshold = result.latest_threshold
    if bsadf is None or threshold is None:
        return ""
    side = "above" if bsadf > threshold else "below"
    return f"{result.statistic} is {bsadf:.2f}, {side} its threshold of {threshold:.2f}"


def untested_sentence(result: SeriesResult, format_day: FormatDay | None = None) -> str:
    """Return a sentence on the latest spans that were not tested, or an empty string. The first warm-up is left out."""
    format_day = format_day or partial(_time_phrase, axis=result.axis)
    spans = [span for span in result.untested if span.start != result.days[0]]
    if not spans:
        return ""
    parts = [
        f"{format_day(start)} to {format_day(end)} ({REASON_PHRASES[reason]})"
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


def _time_phrase(day: int, axis: TimeAxis) -> str:
    return iso(day) if axis.dated else f"row {axis.format(day)}"
