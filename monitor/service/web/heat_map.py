"""Reads the front page's heat map from the database."""

from collections import defaultdict
from datetime import date
from typing import Any, NamedTuple
from urllib.parse import urlencode

from sqlalchemy import Connection

from bubblewatch.core.detection.untested import gap_spans, runs_of_days
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.sinks.report import heatmap
from bubblewatch.sinks.report.panels import Span, episode_spans
from bubblewatch.sinks.report.svg import Axis
from bubblewatch.sinks.store.reads import desk, queries

_DAYS_IN_YEAR = 365.25
_SERIES_AT_ONCE = 1000


class HeatMap(NamedTuple):
    groups: list[Any]
    axis: Axis | None  # None if there are no series


def heat_map_of(
    connection: Connection, states: list[SeriesState], group_counts: list[desk.GroupCounts], years: int
) -> HeatMap:
    """Return a strip for each series over at most the last `years`, with the groups in the order of their counts."""
    if not states:
        return HeatMap(groups=[], axis=None)
    group_rank = {counts.group: rank for rank, counts in enumerate(group_counts)}
    strips = strips_of(connection, sorted(states, key=lambda state: group_rank[state.group_name]))
    first_day = min(strip.first for strip in strips)
    last_day = max(strip.last for strip in strips)
    axis = Axis(max(first_day, last_day - round(_DAYS_IN_YEAR * years)), last_day)
    shares = {counts.group: (counts.rises + counts.falls, counts.series) for counts in group_counts}
    return HeatMap(groups=heatmap.heat_map(strips, axis, shares), axis=axis)


def strips_of(connection: Connection, states: list[SeriesState]) -> list[heatmap.Strip]:
    """Return each series' history up to the time of its state, which may be a past one."""
    strips = []
    for begin in range(0, len(states), _SERIES_AT_ONCE):
        some_states = states[begin : begin + _SERIES_AT_ONCE]
        last_days = {state.name: _day(state.time) for state in some_states}
        first_days = desk.first_days(connection, list(last_days))
        past_spans = _untested_spans(connection, some_states, first_days)
        for episode in queries.past_episodes(connection, list(last_days)):
            if episode.time <= last_days[episode.series]:
                spans = episode_spans(episode.direction, episode.started, episode.escalated, episode.ended)
                past_spans[episode.series] += spans
        strips += [_strip(state, first_days[state.name], past_spans[state.name]) for state in some_states]
    return strips


def _untested_spans(
    connection: Connection, states: list[SeriesState], first_days: dict[str, int]
) -> defaultdict[str, list[Span]]:
    """Return each series' spans without a verdict. Only series that have gaps are read in full."""
    watched = [state for state in states if state.settings.alerts]
    warm_up_ends = desk.warm_up_ends(connection, [state.name for state in watched])
    others = [state.name for state in watched if state.name not in warm_up_ends]
    untested_days = desk.history_days(connection, others, only_untested=True)
    all_days = desk.history_days(connection, [state.name for state in watched if state.gaps], only_untested=False)
    spans = defaultdict[str, list[Span]](list)
    for state in states:
        frequency = state.settings.frequency
        runs = runs_of_days(frequency, untested_days.get(state.name, []))
        if state.name in warm_up_ends:
            runs = [(first_days[state.name], warm_up_ends[state.name])]
        gaps = gap_spans(frequency, all_days.get(state.name, []), state.settings.calendar)
        runs += [(gap.start, gap.end) for gap in gaps]
        if not state.settings.alerts:
            runs = [(first_days[state.name], _day(state.time))]
        spans[state.name] = [Span(first, last, "untested") for first, last in runs]
    return spans


def _strip(state: SeriesState, first_day: int | None, past_spans: list[Span]) -> heatmap.Strip:
    last_day = _day(state.time)
    spans = [span._replace(last=min(span.last, last_day)) for span in past_spans if span.first <= last_day]
    if state.direction:
        escalated = _day(state.escalated) if state.escalated else None
        spans += episode_spans(state.direction, _day(state.started), escalated, last_day)
    return heatmap.Strip(
        name=state.display_name,
        link="series?" + urlencode({"name": state.name}),
        group=state.group_name,
        first=first_day or last_day,
        last=last_day,
        spans=spans,
        state=state.severity or ("fall" if state.direction else ""),
    )


def _day(iso_date: str | None) -> int:
    return date.fromisoformat(str(iso_date)).toordinal() if iso_date else 0
