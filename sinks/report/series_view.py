"""What a series' page says above and below its chart: the facts to judge by, and a timeline."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from bubblewatch.core.periods import period_name
from bubblewatch.core.records import Alert, Fact, Notice
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.wording import DIRECTION_WORDS, format_change, join_sentences
from bubblewatch.sinks.acts import Mute, Remark
from bubblewatch.sinks.text.facts import doubts_sentence, episode_facts, track_record_of, why_no_track_record
from bubblewatch.sinks.text.sentences import reading_phrase, revisions_sentence, untested_sentence
from bubblewatch.sinks.text.status import trigger_sentence

_CAUSE_PHRASES = {"revision": ", after a value was corrected", "settings": ", after the settings changed"}
_ROBUST_CONTEXT = (
    "The check confirms only at p = 0.05 or less. It missed most past booms, so this result is no all-clear."
)


class PageFact(NamedTuple):
    label: str
    text: str
    small_print: str = ""


class Entry(NamedTuple):
    """A line of the timeline."""

    day: int
    when: str
    badge: str  # a grade, or the kind of event
    text: str
    message: str = ""  # in full
    is_act: bool = False  # whether the text is a user's


def page_facts(result: SeriesResult) -> list[PageFact]:
    texts = dict(episode_facts(result, result.period))
    record = track_record_of(result)
    track_record = PageFact("Track record", why_no_track_record(result))
    if record:
        small_print = (
            f"So the fall followed {record.crashes / record.cases:.0%} of such run-ups, against {record.base_rate:.0%} "
            f"of all dates. {record.source()} These are past counts, not a forecast."
        )
        track_record = PageFact("Track record", record.sentence(), small_print)
    has_failed_check = result.open is not None and (result.open.robust_p_latest or 0) > 0.05
    reading = reading_phrase(result)
    facts = [
        PageFact("Rise", texts.get("Rise", "")),
        track_record,
        PageFact("Fundamental", join_sentences(texts.get("Fundamental", ""), texts.get("Residual", ""))),
        PageFact(
            "Test",
            f"The {reading}." if reading else "",
            "A series is explosive while its reading is above the threshold.",
        ),
        PageFact("Robust check", texts.get("Robust check", ""), _ROBUST_CONTEXT if has_failed_check else ""),
        PageFact("Trigger price", trigger_sentence(result.state)),
        PageFact(*_data_fact(result)),
    ]
    return [fact for fact in facts if fact.text]


def timeline(result: SeriesResult, others: Iterable[Entry] = ()) -> list[Entry]:
    """Return the alerts, the notices and any other entries, the latest first."""
    entries = [_alert_entry(alert, result) for alert in result.alerts]
    entries += [_notice_entry(notice, result) for notice in result.notices]
    entries += others
    return sorted(entries, key=lambda entry: entry.day)[::-1]


def act_entries(remarks: Iterable[Remark], mutes: Iterable[Mute]) -> list[Entry]:
    """Return what people have done, oldest first."""
    acts: list[tuple[float, str, str, str]] = []
    for remark in remarks:
        verb = "acknowledged the episode" if remark.kind == "ack" else "commented"
        acts.append((remark.at, remark.kind, f"{remark.by} {verb}", remark.note))
    for mute in mutes:
        target = "it" if mute.series else mute.target
        acts.append((mute.at, "mute", f"{mute.by} muted {target} until {mute.until}", mute.note))
        if mute.ended_by:
            acts.append((mute.ends_at, "unmute", f"{mute.ended_by} ended the mute", mute.ended_note or ""))
    entries = []
    for epoch_seconds, badge, deed, note in sorted(acts):
        moment = datetime.fromtimestamp(epoch_seconds, UTC)
        text = f"{deed}, at {moment:%H:%M} UTC" + (f": {note}" if note else ".")
        entries.append(Entry(moment.toordinal(), period_name(moment.toordinal(), "daily"), badge, text, is_act=True))
    return entries


def _data_fact(result: SeriesResult) -> Fact:
    doubts = join_sentences(
        doubts_sentence(result),
        untested_sentence(result, result.period),
        result.asset_hint or "",
        revisions_sentence([result]),
    )
    return Fact("Doubts about the data", doubts or "None found.")


def _alert_entry(alert: Alert, result: SeriesResult) -> Entry:
    move = DIRECTION_WORDS[alert.direction]
    if alert.kind == "onset":
        badge = alert.severity or "fall"
        dated = f", dating from {result.period(alert.started)}" if alert.started != alert.time else ""
        text = f"An explosive {move} began{dated}"
    else:
        badge = "end"
        text = f"The explosive {move} since {result.period(alert.started)} ended"
    text += _CAUSE_PHRASES.get(alert.cause, "")
    return Entry(alert.time, result.period(alert.time), badge, f"{text}.", alert.sentence(result.period))


def _notice_entry(notice: Notice, result: SeriesResult) -> Entry:
    badge = {"escalation": "warning", "collapse": "turn"}.get(notice.kind, notice.kind)
    text = notice.message
    if notice.change is not None:
        change = format_change(notice.change)
        since = result.period(notice.since)
        short_texts = {
            "escalation": f"The rise became a warning: {change} since {since}.",
            "collapse": f"A first sign of collapse: {change} from its high of {since}.",
            "run-up": f"A large run-up outside any episode: {change} since {since}.",
            "jump": f"A jump that may be a typo or a split: {change} in one step.",
        }
        text = short_texts.get(notice.kind, text)
    return Entry(notice.time, result.period(notice.time), badge, text, notice.message)
