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
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.records import PastEpisode
from bubblewatch.core.write_batch import SeriesState, WriteBatch, episode_columns, new_version
from bubblewatch.sinks.store import events, queries, results, writes
from bubblewatch.sinks.store.sql import run


@dataclass
class _Path:
    days: Sequence[int]
    raw_values: Sequence[float]
    adjusted_values: Sequence[float]
    tested: Floats

    def tested_values(self, begin: int, end: int) -> Floats:
        return self.tested[begin:end]


def grade_episodes(connection: Connection) -> None:
    changes = WriteBatch()
    for name in run(connection, "SELECT DISTINCT series FROM history WHERE bsadf > threshold").scalars().all():
        for summary in queries.series_states(connection, [name]):
            block = results.stored_block(connection, name)
            prepared = Preparer(summary.settings).extend(block.values, block.inputs)
            path = _Path(block.days, block.values, prepared.adjusted_values.tolist(), prepared.tested_values)
            block.readings.jumped = prepared.jumped
            changes.episodes += _past(summary, path, block.readings)
            if summary.direction:
                changes.states.append(_graded(summary, path, changes))
    writes.write_summaries(connection, changes)
    writes.write_episodes(connection, changes)
    events.record(connection, changes)


def _grader(summary: SeriesState, path: _Path) -> SeverityGrader:
    return SeverityGrader(summary.settings, path, NoticeFactory(summary.name, summary.settings.divide_by, iso))


def _past(summary: SeriesState, path: _Path, readings: ReadingArrays) -> list[PastEpisode]:
    tracker = EpisodeTracker(summary.settings.confirm, summary.settings.release)
    found = track_episodes(tracker, _grader(summary, path), path, 0, readings, [])
    return [past_episode(summary.name, path, episode, place) for place, (kind, episode) in found if kind == "end"]


def _graded(summary: SeriesState, path: _Path, changes: WriteBatch) -> SeriesState:
    settings = summary.settings
    days = path.days
    grader = _grader(summary, path)
    tracker = EpisodeTracker(settings.confirm, settings.release).load(summary.state["tracker"])
    assert tracker.open
    for place in range(min(bisect_left(days, tracker.open.start) + settings.confirm, len(days)) - 1, len(days)):
        changes.notices += grader.grade(tracker.open, place)
    state = summary.state | {"tracker": tracker.dump()}
    changes.expected_versions[summary.name] = summary.version
    return summary._replace(version=new_version(), state=state, **episode_columns(tracker.open))
