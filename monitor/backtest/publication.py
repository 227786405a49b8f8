"""Turns a sample's vintages, or its delay in publishing, into the releases that the engine is given."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation
from bubblewatch.core.records.joins import JoinedSeries, joined
from bubblewatch.core.records.releases import Release
from bubblewatch.core.settings import Settings
from bubblewatch.reader.series.parsed import ParsedSeries


class Published(NamedTuple):
    releases: list[Release]  # with their inputs joined, and without what the settings reject
    final: list[Observation]
    rejected: list[tuple[Observation, Rejection]]


def join_releases(own: Iterable[Release], others: Mapping[str, ParsedSeries], settings: Settings) -> Published:
    """Join each value to its inputs as known that day. A release of an input revises the values that use it."""
    own_by_day = {release.published: release for release in own}
    other_releases: dict[int, dict[str, Release]] = defaultdict(dict)
    for name, series in others.items():
        for release in series.releases or [Release(0, series.observations(), [])]:
            other_releases[release.published][name] = release

    other_values: dict[str, dict[int, Observation]] = {name: {} for name in others}
    inputs = {name: JoinedSeries((), ()) for name in others}
    unjoined: dict[int, Observation] = {}
    current: dict[int, Observation] = {}
    problems: dict[tuple[int, float], tuple[Observation, Rejection]] = {}
    releases = []
    for day in sorted(own_by_day.keys() | other_releases.keys()):
        release = own_by_day.get(day, Release(day, [], []))
        _apply(release, unjoined)
        candidates = release.observations
        for name, other_release in other_releases.get(day, {}).items():
            _apply(other_release, other_values[name])
            days = sorted(other_values[name])
            inputs[name] = JoinedSeries(days, [other_values[name][other_day].value for other_day in days])
            candidates = [unjoined[own_day] for own_day in sorted(unjoined)]

        changed = []
        for candidate in candidates:
            observation = joined(candidate, inputs, settings.join_delay_days) if inputs else candidate
            try:
                validate_value(settings, observation.value, observation.inputs)
            except Rejection as rejection:
                problems[observation.day, observation.value] = observation, rejection
                continue
            problems.pop((observation.day, observation.value), None)  # it has waited for its input
            if current.get(observation.day) != observation:
                changed.append(observation)
        withdrawn = [own_day for own_day in release.withdrawn if own_day in current]
        if changed or withdrawn:
            releases.append(Release(day, changed, withdrawn))
            _apply(releases[-1], current)
    return Published(releases, [current[day] for day in sorted(current)], list(problems.values()))


def _apply(release: Release, by_day: dict[int, Observation]) -> None:
    for day in release.withdrawn:
        by_day.pop(day, None)
    by_day.update((observation.day, observation) for observation in release.observations)
