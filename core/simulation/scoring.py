"""How a detector does on paths whose true dates are known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.readings import ReadingArrays
from bubblewatch.core.records import Episode
from bubblewatch.core.simulation.noise import require
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.thresholds.curve import CriticalValues

FIGURES = {
    "false_alarm_rate": "control windows before any bubble with a reading above the threshold",
    "false_onset_rate": "such windows with an onset, after `confirm`",
    "fwer": "paths with a reading above the threshold before any bubble",
    "false_rejections": "such readings in a path",
    "detection_rate": "true bubbles with an onset inside them",
    "first_onset_inside": "paths whose very first onset lies inside a true bubble",
    "onset_delay": "observations from a bubble's start to that onset",
    "end_delay": "observations from a bubble's last to the first reading back below",
}


class Figure(NamedTuple):
    value: float
    standard_error: float


def score(
    curve: CriticalValues, process: Process, length: int, paths: int, seed: int, progress: Progress | None = None
) -> dict[str, Figure]:
    """Figures that the paths cannot show are left out."""
    log = curve.settings.transform == "log"

    def work(random: np.random.Generator, count: int) -> Floats:
        drawn = process.draw(random, count, length)
        require(not log or drawn.prices.min() > 0, "transform 'level': some of its prices are not positive")
        tested = np.log(drawn.prices) if log else drawn.prices
        return np.array([_tally(curve, *path) for path in zip(tested, drawn.explosive, strict=True)])

    tallies = simulate_in_chunks(work, paths, seed, progress=progress)
    return {name: _ratio(*tallies[:, i].T) for i, name in enumerate(FIGURES) if tallies[:, i, 1].any()}


def _ratio(totals: Floats, counts: Floats) -> Figure:
    """Paths are independent, but windows and bubbles within one are not, so the error is taken across paths."""
    value = totals.sum() / counts.sum()
    paths = np.count_nonzero(counts)
    variance = np.sum((totals - value * counts) ** 2) * paths / (paths - 1) if paths > 1 else math.nan
    return Figure(float(value), math.sqrt(variance) / float(counts.sum()))


def _tally(curve: CriticalValues, values: Floats, explosive: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """A total and a count for each of FIGURES."""
    settings = curve.settings
    first = curve.settings.min_window - 1
    readings = BaseDetector(curve).compute(values)
    above = readings.above
    onsets = np.zeros(len(values), bool)
    episodes = _episodes(EpisodeTracker(settings.confirm, settings.release), readings) if above.any() else {}
    onsets[list(episodes)] = True

    edges = np.flatnonzero(np.diff(explosive, prepend=False, append=False)).reshape(-1, 2)
    calm = max(first, edges[0, 0] if len(edges) else len(values))
    windows = (calm - first) // settings.control_window
    by_window = np.array([above, onsets])[:, first : first + windows * settings.control_window]
    alarmed = by_window.reshape(2, windows, settings.control_window).any(axis=2).sum(axis=1)
    rejections = above[:calm].sum()
    watched = calm > first

    spells = [(start, end) for start, end in edges if end > first]
    found = [(start, end, hit) for start, end in spells for hit in [t for t in episodes if start <= t < end][:1]]
    ends = [ended - (end - 1) for _, end, hit in found if (ended := _last_end(episodes, hit, end)) is not None]
    return [
        (alarmed[0], windows),
        (alarmed[1], windows),
        (rejections > 0, watched),
        (rejections, watched),
        (len(found), len(spells)),
        (bool(episodes) and explosive[min(episodes)], bool(spells)),
        (sum(hit - start for start, _, hit in found), len(found)),
        (sum(ends), len(ends)),
    ]


def _episodes(tracker: EpisodeTracker, readings: ReadingArrays) -> dict[int, Episode]:
    """By the time of their onset."""
    episodes: dict[int, Episode] = {}
    for t, reading in tracker.relevant(readings):
        for kind, episode in tracker.step(t, reading):
            episodes[t if kind == "onset" else max(episodes)] = episode
    return episodes


def _last_end(episodes: dict[int, Episode], hit: int, end: int) -> int | None:
    """A signal may flicker within a bubble: it is the last episode to open there that dates the collapse."""
    return episodes[max(t for t in episodes if hit <= t < end)].end
