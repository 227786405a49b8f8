"""Follows a series' readings through its episodes, for the engine and for a database that is upgraded."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from bubblewatch.core.detection.episodes import EpisodeTracker, Event
from bubblewatch.core.detection.grades import SeriesView, SeverityGrader
from bubblewatch.core.detection.roots import episode_root
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.records import Episode, Notice, PastEpisode, Root


def track_episodes(
    tracker: EpisodeTracker,
    grader: SeverityGrader,
    path: SeriesView,
    begin: int,
    readings: ReadingArrays,
    notices: list[Notice],
) -> Iterator[tuple[int, Event]]:
    """Each onset and end, with its column. `begin` is the place of the first column, and `notices` grows."""
    for i, reading in tracker.relevant(readings):
        events = tracker.step(path.days[begin + i], reading)
        if events and events[0].kind == "end":
            notices += grader.check_collapse(events[0].episode, begin + i)
        if tracker.open:
            notices += grader.grade(tracker.open, begin + i, reading.p_value, jumped=readings.jumped.item(i))
        for event in events:
            yield i, event


def root_of(path: SeriesView, episode: Episode, *, with_interval: bool = True) -> Root:
    start, peak = (bisect_left(path.days, day) for day in (episode.start, episode.peak))
    window = path.tested_values(max(0, peak + 1 - episode.peak_window), peak + 1)
    return episode_root(window, path.tested_values(start, peak + 1) if with_interval else window[:0])


def past_episode(series: str, path: SeriesView, episode: Episode, place: int) -> PastEpisode:
    """One whose end is confirmed at that place."""
    episode = replace(episode, start=episode.revised_start or episode.start)
    return PastEpisode(
        series=series,
        time=path.days[place],
        direction=episode.direction,
        started=episode.start,
        peak=episode.peak,
        ended=episode.end or 0,
        escalated=episode.escalated,
        rise=episode.rise,
        robust_p_value=episode.robust_p_value,
        **root_of(path, episode)._asdict(),
    )
