"""Joins a series' observations to the inputs that it takes from other series."""

from collections.abc import Mapping
from typing import NamedTuple

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.joins import JoinedSeries, joined
from bubblewatch.engine.buffering.pending import PendingRows
from bubblewatch.engine.series import Series


class JoinResult(NamedTuple):
    ready: list[Observation]  # oldest first
    problem: Rejection | None  # why some observations must go on waiting, unless they only lack an input so far


def join_inputs(
    series: Series, rows: PendingRows, others: Mapping[str, JoinedSeries], *, others_changed: bool
) -> JoinResult:
    """Take out of `rows` the observations that now have all their inputs.

    If the other series have changed, the observations that are already in the series are joined again too.
    """
    candidates = {}
    if others_changed:
        for position, day in enumerate(series.observations.days):
            candidates[series.observations.period_of(day)] = rows.in_series(position)
    for period, row in rows.by_period.items():
        if not row.open:
            candidates[period] = row.observation

    ready: list[Observation] = []
    problem = None
    for period, observation in sorted(candidates.items()):
        complete = joined(observation, others, series.settings.join_delay_days)
        if period not in rows.by_period:
            if lost := (observation.inputs or {}).keys() - (complete.inputs or {}).keys():
                # Joining the rest would splice the values of two different series.
                lack = f"the stored observation of {iso(complete.day)} no longer has a value of {min(lost)!r} to join"
                detail = f"all waits: {lack}. Send one, or restore the settings"
                return JoinResult(ready, Rejection("missing_input", detail))
            if complete.inputs == observation.inputs:
                continue
        try:
            validate_value(series.settings, complete.value, complete.inputs)
        except Rejection as rejection:
            if rejection.reason != "missing_input" and problem is None:
                problem = Rejection(rejection.reason, f"{iso(complete.day)} waits: {rejection}")
            continue
        ready.append(complete)
        rows.remove(period)
    return JoinResult(ready, problem)
