"""Follows a series' readings through its episodes, for the engine and for a database that is upgraded."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from bubblewatch.core.detection.episodes import EpisodeTracker, Event
from bubblewatch.core.detection.grades import SeriesView, SeverityGrader
from bubblewatch.core.detection.roots import episode_root
from bubblewatch.core.records import Episode, Notice, PastEpisode, Root
from bubblewatch.core.records.flags import JUMP
from bubblewatch.core.records.readings import ReadingArrays


def track_episodes(
    tracker: EpisodeTracker,
    grader: SeverityGrader,
    series: SeriesView,
    begin: int,
    readings: ReadingArrays,
    notices: list[Notice],
) -> Iterator[tuple[int, Event]]:
    """Yield each onset and end with its index in `readings`, and append the episodes' notices to `notices`.

    `begin` is the position in the series of the first reading.
    """
    for index, reading in tracker.relevant(readings):
        position = begin + index
        events = tracker.step(series.days[position], reading)
        for event in events:
            if event.kind == "end":
                notices += grader.check_collapse(event.episode, position)
        if tracker.open:
            jumped = bool(readings.flags.item(index) & JUMP)
            notices += grader.grade(tracker.open, position, reading.p_value, jumped=jumped)
        for event in events:
            yield index, event


def root_of(series: SeriesView, episode: Episode, *, with_interval: bool = True) -> Root:
    """Estimate how explosive the episode was at its peak."""
    start = bisect_left(series.days, episode.start)
    peak = bisect_left(series.days, episode.peak)
    window = series.tested_values(max(0, peak + 1 - episode.peak_window), peak + 1)
    start_to_peak = series.tested_values(start, peak + 1) if with_interval else window[:0]
    return episode_root(window, start_to_peak)


def past_episode(name: str, series: SeriesView, episode: Episode, position: int) -> PastEpisode:
    """Return the record of an episode whose end is confirmed at that position."""
    episode = replace(episode, start=episode.revised_start or episode.start)
    return PastEpisode(
        series=name,
        time=series.days[position],
        direction=episode.direction,
        started=episode.start,
        peak=episode.peak,
        ended=episode.end or 0,
        escalated=episode.escalated,
        rise=episode.rise,
        robust_p_value=episode.robust_p_value,
        robust_p_time=episode.robust_p_time,
        against_state=episode.against_state,
        residual_state=episode.residual_state,
        **root_of(series, episode)._asdict(),
    )
