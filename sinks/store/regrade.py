"""Gives grades to the episodes that were open in a database of the first release. Its alerts stay as they were."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bubblewatch.core.changes import Changes, Summary, episode_columns, new_version
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.episodes import Tracker
from bubblewatch.core.detection.grades import Grader
from bubblewatch.core.detection.notices import Notices
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.periods import iso
from bubblewatch.sinks.store import events, queries, writes


@dataclass
class _Path:
    days: Sequence[int]
    values: Sequence[float]
    levels: Sequence[float]
    tested: Floats

    def numbers(self, begin: int, end: int) -> Floats:
        return self.tested[begin:end]


def grade_open_episodes(connection: Connection) -> None:
    changes = Changes()
    for summary in queries.summaries(connection):
        if summary.direction:
            changes.summaries.append(_graded(connection, summary, changes))
    writes.write_summaries(connection, changes)
    events.record(connection, changes)


def _graded(connection: Connection, summary: Summary, changes: Changes) -> Summary:
    settings, (days, values, inputs, _) = summary.settings, queries.history(connection, summary.name)
    prepared = Preparer(settings).extend(values, list(map(inputs.get, days)))
    path = _Path(days, values, prepared.levels.tolist(), prepared.numbers)
    grader = Grader(settings, path, Notices(summary.name, settings.divide_by, iso))
    tracker = Tracker(settings.confirm, settings.release).load(summary.state["tracker"])
    assert tracker.open
    for place in range(min(bisect_left(days, tracker.open.start) + settings.confirm, len(days)) - 1, len(days)):
        changes.notices += grader.grade(tracker.open, place)
    state = summary.state | {"tracker": tracker.dump()}
    changes.replaced[summary.name] = summary.version
    return summary._replace(version=new_version(), state=state, **episode_columns(tracker.open))
