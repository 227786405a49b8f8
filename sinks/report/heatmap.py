"""The heat map: a strip for each series, gathered by group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.report.panels import Grade, Span, spans_of
from bubblewatch.sinks.report.svg import Axis

_STEPS = 240  # in a group's outline; the width of its viewBox in parts.html


class Strip(NamedTuple):
    """One series, from its first day to its last."""

    name: str
    link: str
    group: str | None
    first: int
    last: int
    spans: list[Span]
    state: str  # the grade of the open episode, or empty if there is none


class StripGroup(NamedTuple):
    name: str | None
    in_episode: int  # how many of its series are in an episode
    size: int  # how many series it has, drawn or not
    strips: list[Strip]
    share_path: str  # an SVG outline of the share of the tested strips that are in an episode, over time


def strip_of(result: SeriesResult, link: str = "") -> Strip:
    grade = ""
    if result.open:
        grade = result.open.severity or "fall"  # only a rise has a severity
    return Strip(
        name=result.display_name,
        link=link,
        group=result.settings.group,
        first=result.days[0],
        last=result.days[-1],
        spans=spans_of(result),
        state=grade,
    )


def heat_map(
    strips: Iterable[Strip], axis: Axis, shares: Mapping[str | None, tuple[int, int]] | None = None
) -> list[StripGroup]:
    """Return the strips by group, in the order in which the groups first appear.

    Where only some series are drawn, `shares` gives each group's number of series in an episode, and in all.
    """
    strips_by_group = defaultdict(list)
    for strip in strips:
        strips_by_group[strip.group].append(strip)
    groups = []
    for name, members in strips_by_group.items():
        if shares:
            in_episode, size = shares[name]
        else:
            in_episode = sum(1 for strip in members if strip.state)
            size = len(members)
        share_path = _share_path(members, axis)
        groups.append(StripGroup(name=name, in_episode=in_episode, size=size, strips=members, share_path=share_path))
    return groups


class Shares(NamedTuple):
    """On each of some days, the share of the tested series that were in each kind of episode."""

    tested: NDArray[np.float64]  # how many were
    by_grade: dict[Grade, NDArray[np.float64]]


def shares_on(days: NDArray[np.float64], strips: Iterable[Strip]) -> Shares:
    tested = np.zeros(len(days))
    counts: dict[Grade, NDArray[np.float64]] = {grade: np.zeros(len(days)) for grade in ("warning", "watch", "fall")}
    for strip in strips:
        is_counted = np.zeros(len(days), bool)
        for grade, count in counts.items():
            has_grade = _covered(days, [span for span in strip.spans if span.grade == grade]) & ~is_counted
            count += has_grade
            is_counted |= has_grade
        is_untested = _covered(days, [span for span in strip.spans if span.grade == "untested"])
        tested += (days >= strip.first) & (days <= strip.last) & (is_counted | ~is_untested)
    return Shares(tested, {grade: count / np.maximum(tested, 1) for grade, count in counts.items()})


def _share_path(strips: list[Strip], axis: Axis) -> str:
    edges = np.linspace(axis.first, axis.last, _STEPS + 1)
    shares = shares_on((edges[:-1] + edges[1:]) / 2, strips)
    percentages = 100 * np.sum(list(shares.by_grade.values()), axis=0)
    depths = np.round(100 - percentages).astype(int).tolist()  # SVG measures y from the top
    steps = "".join(f"V{depth}h1" for depth in depths)
    return f"M0,100{steps}V100z"


def _covered(days: NDArray[np.float64], spans: list[Span]) -> NDArray[np.bool_]:
    covered = np.zeros(len(days), bool)
    for span in spans:
        covered[days.searchsorted(span.first) : days.searchsorted(span.last, side="right")] = True
    return covered
