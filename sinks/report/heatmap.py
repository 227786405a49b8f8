"""The heat map: a strip for each series, gathered by group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.sinks.report.panels import Span
from bubblewatch.sinks.report.svg import Axis

_STEPS = 240


class Strip(NamedTuple):
    name: str
    link: str
    group: str | None
    first: int
    last: int
    spans: list[Span]
    state: str  # warning, watch, fall, or nothing


def heat_map(
    strips: Iterable[Strip], axis: Axis, shares: Mapping[str | None, tuple[int, int]] | None = None
) -> list[dict[str, Any]]:
    """`shares` gives each group's series in an episode and in all, where more exist than are drawn."""
    groups = defaultdict(list)
    for strip in strips:
        groups[strip.group].append(strip)
    found = []
    for group, members in groups.items():
        hot, count = shares[group] if shares else (sum(bool(strip.state) for strip in members), len(members))
        found.append(
            {"name": group, "hot": hot, "count": count, "strips": members, "share": _share_path(members, axis)}
        )
    return found


def _share_path(strips: list[Strip], axis: Axis) -> str:
    """The outline of the share of them that was in an episode, over time."""
    edges = np.linspace(axis.first, axis.last, _STEPS + 1)
    alive = np.zeros(_STEPS)
    hot = np.zeros(_STEPS)
    middles = (edges[:-1] + edges[1:]) / 2
    for strip in strips:
        alive += (middles >= strip.first) & (middles <= strip.last)
        if strip.spans:
            ends = np.array([span[:2] for span in strip.spans])
            hot += ((middles >= ends[:, :1]) & (middles <= ends[:, 1:])).any(axis=0)
    heights = np.round(100 - 100 * hot / np.maximum(alive, 1)).astype(int).tolist()
    return "M0,100" + "".join(f"V{height}h1" for height in heights) + "V100z"
