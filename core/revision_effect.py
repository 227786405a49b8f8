"""Compares what was seen at the time with what the final data show."""

from collections import Counter
from collections.abc import Iterable

from bubblewatch.core.records import Alert, Episode
from bubblewatch.core.records.releases import RealTime, RevisionEffect
from bubblewatch.core.result import SeriesResult


def revision_effect(result: SeriesResult, real_time: RealTime) -> RevisionEffect:
    """Count only from the first release on, since nothing before it was seen at the time."""
    last_day = result.days[-1]
    first_seen_day = real_time.readings[0].time
    final_episodes = [episode for episode in result.episodes if (episode.end or last_day + 1) > first_seen_day]
    counts = Counter[str]()
    matched: set[int] = set()
    for onset, end in _announced_episodes(real_time):
        same = [episode for episode in final_episodes if _overlaps(episode, onset, end, last_day)]
        matched.update(episode.start for episode in same)
        if not same:
            counts["onsets_vanished"] += 1
        elif any(episode.start == onset.started for episode in same):
            counts["onsets_kept"] += 1
        else:
            counts["onsets_moved"] += 1
    counts["onsets_appeared_later"] = len(final_episodes) - len(matched)

    finally_above = dict(zip(result.days, result.readings.above.tolist(), strict=True))
    for seen in real_time.readings:
        is_finally_above = finally_above.get(seen.time, False)
        counts["readings_above"] += seen.above
        counts["readings_above_no_longer"] += seen.above and not is_finally_above
        counts["readings_above_only_later"] += is_finally_above and not seen.above
    return RevisionEffect(**counts)


def total(effects: Iterable[RevisionEffect]) -> RevisionEffect:
    return RevisionEffect(*map(sum, zip(*effects, strict=True)))


def _announced_episodes(real_time: RealTime) -> list[tuple[Alert, Alert | None]]:
    """Return each onset that was news, with the alert that ended it, if any did."""
    alerts = real_time.alerts
    followers = [*alerts[1:], None]
    return [
        (alert, follower)
        for alert, follower in zip(alerts, followers, strict=False)
        if alert.kind == "onset" and alert.id not in real_time.history
    ]


def _overlaps(episode: Episode, onset: Alert, end: Alert | None, last_day: int) -> bool:
    announced_end = max(end.ended or 0, onset.started + 1) if end else last_day + 1
    final_end = episode.end or last_day + 1
    return episode.direction == onset.direction and episode.start < announced_end and onset.started < final_end
