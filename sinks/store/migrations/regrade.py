"""Grades the episodes in a database of the first release, from its stored readings. Its alerts stay as they were."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.detection.following import past_episode, track_episodes
from bubblewatch.core.detection.grades import SeverityGrader
from bubblewatch.core.detection.notices import NoticeFactory
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.periods import iso
from bubblewatch.core.records import PastEpisode
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.records.write_batch import SeriesState, WriteBatch, episode_columns, new_version
from bubblewatch.sinks.store import events, writes
from bubblewatch.sinks.store.reads import queries, results
from bubblewatch.sinks.store.sql import run


@dataclass
class _StoredSeries:
    """A `SeriesView` of a series' stored history, with its readings."""

    days: Sequence[int]
    raw_values: Sequence[float]
    adjusted_values: Sequence[float]
    all_tested_values: Floats
    readings: ReadingArrays

    @property
    def deseasoned_values(self) -> Sequence[float]:
        return self.adjusted_values

    def tested_until(self, position: int) -> int:
        """The first release gave every value to the detector."""
        return len(self.days)

    def tested_values(self, begin: int, end: int) -> Floats:
        return self.all_tested_values[begin:end]


def grade_episodes(connection: Connection) -> None:
    """Store each series' past episodes, and the grade and notices of its open episode."""
    batch = WriteBatch()
    names = run(connection, "SELECT DISTINCT series FROM history WHERE bsadf > threshold").scalars().all()
    for name in names:
        for stored in queries.series_states(connection, [name]):
            series = _load_series(connection, stored)
            batch.episodes += _past_episodes(stored, series)
            if stored.direction:
                _grade_open_episode(stored, series, batch)
    writes.write_states(connection, batch)
    writes.write_episodes(connection, batch)
    new_notices = events.reconcile_notices(connection, batch)
    events.write_events(connection, alerts=[], notices=new_notices)


def _load_series(connection: Connection, stored: SeriesState) -> _StoredSeries:
    chunk = results.stored_chunk(connection, stored.name)
    prepared = Preparer(stored.settings).extend(chunk.days, chunk.values, chunk.inputs)
    chunk.readings.flags = prepared.flags  # which are not stored
    return _StoredSeries(
        days=chunk.days,
        raw_values=chunk.values,
        adjusted_values=prepared.adjusted_values.tolist(),
        all_tested_values=prepared.tested_values,
        readings=chunk.readings,
    )


def _new_grader(stored: SeriesState, series: _StoredSeries) -> SeverityGrader:
    return SeverityGrader(stored.settings, series, NoticeFactory(stored.name, stored.settings, iso))


def _past_episodes(stored: SeriesState, series: _StoredSeries) -> list[PastEpisode]:
    tracker = EpisodeTracker(stored.settings.confirm, stored.settings.release)
    grader = _new_grader(stored, series)
    episodes = []
    for position, event in track_episodes(tracker, grader, series, 0, series.readings, []):
        if event.kind == "end":
            episodes.append(past_episode(stored.name, series, event.episode, position))
    return episodes


def _grade_open_episode(stored: SeriesState, series: _StoredSeries, batch: WriteBatch) -> None:
    """Add to the batch the notices of the open episode, and the series' state with that episode's grade."""
    settings = stored.settings
    grader = _new_grader(stored, series)
    tracker = EpisodeTracker(settings.confirm, settings.release).load(stored.state["tracker"])
    episode = tracker.open
    assert episode
    count = len(series.days)
    start = bisect_left(series.days, episode.start)
    onset = min(start + settings.confirm, count) - 1  # where the episode was confirmed
    for position in range(onset, count):
        batch.notices += grader.grade(episode, position)
    state = stored.state | {"tracker": tracker.dump()}
    batch.expected_versions[stored.name] = stored.version
    batch.states.append(stored._replace(version=new_version(), state=state, **episode_columns(episode)))
