"""How a detector does on paths whose true dates are known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.parallel import Progress, simulate_in_chunks
from bubblewatch.core.records import Episode
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.simulation.noise import require
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.thresholds.critical_values import CriticalValues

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


class _Tally(NamedTuple):
    """One path's part of a figure, which is the sum of the totals over the sum of the cases."""

    total: float
    cases: float


class _Bubble(NamedTuple):
    start: int
    end: int  # the position after its last observation


def score(
    curve: CriticalValues, process: Process, length: int, paths: int, seed: int, progress: Progress | None = None
) -> dict[str, Figure]:
    """Return the detector's FIGURES on simulated paths, leaving out those that the paths cannot show."""

    def simulate(random: np.random.Generator, count: int) -> Floats:
        drawn = process.draw(random, count, length)
        tested_values = drawn.prices
        if curve.settings.transform == "log":
            require(drawn.prices.min() > 0, "transform 'level': some of its prices are not positive")
            tested_values = np.log(drawn.prices)
        rows = []
        for values, explosive in zip(tested_values, drawn.explosive, strict=True):
            tallies = _tally_path(curve, values, explosive)
            rows.append([tallies[name] for name in FIGURES])
        return np.array(rows)

    by_path = simulate_in_chunks(simulate, paths, seed, progress=progress)
    figures = {}
    for column, name in enumerate(FIGURES):
        totals, cases = by_path[:, column].T
        if cases.any():
            figures[name] = _ratio(totals, cases)
    return figures


def _ratio(totals: Floats, cases: Floats) -> Figure:
    """Return the total for each case. Its error is taken across paths, since cases in one path are not independent."""
    value = totals.sum() / cases.sum()
    paths = np.count_nonzero(cases)
    variance = np.sum((totals - value * cases) ** 2) * paths / (paths - 1) if paths > 1 else math.nan
    return Figure(float(value), math.sqrt(variance) / float(cases.sum()))


def _tally_path(curve: CriticalValues, values: Floats, explosive: NDArray[np.bool_]) -> dict[str, _Tally]:
    """Run the detector on one path, and return a tally for each of FIGURES."""
    settings = curve.settings
    readings = BaseDetector(curve).compute(values)
    above = readings.above
    episodes = {}
    if above.any():
        episodes = _episodes_by_onset(EpisodeTracker(settings.confirm, settings.release), readings)
    edges = np.flatnonzero(np.diff(explosive, prepend=False, append=False))
    bubbles = [_Bubble(start, end) for start, end in edges.reshape(-1, 2).tolist()]

    first_reading = settings.min_window - 1
    first_bubble = bubbles[0].start if bubbles else len(values)
    before_bubbles = range(first_reading, max(first_reading, first_bubble))
    detectable = [bubble for bubble in bubbles if bubble.end > first_reading]
    false_alarms = _tally_false_alarms(above, list(episodes), before_bubbles, settings.control_window)
    return false_alarms | _tally_detections(episodes, detectable, explosive)


def _tally_false_alarms(
    above: NDArray[np.bool_], onsets: list[int], before_bubbles: range, control_window: int
) -> dict[str, _Tally]:
    """Return the tallies of the readings that come before any bubble."""
    windows = len(before_bubbles) // control_window
    in_windows = slice(before_bubbles.start, before_bubbles.start + windows * control_window)

    def windows_with(flags: NDArray[np.bool_]) -> int:
        return int(flags[in_windows].reshape(windows, control_window).any(axis=1).sum())

    is_onset = np.zeros(len(above), bool)
    is_onset[onsets] = True
    rejections = int(above[: before_bubbles.stop].sum())
    has_readings = len(before_bubbles) > 0
    return {
        "false_alarm_rate": _Tally(windows_with(above), windows),
        "false_onset_rate": _Tally(windows_with(is_onset), windows),
        "fwer": _Tally(rejections > 0, has_readings),
        "false_rejections": _Tally(rejections, has_readings),
    }


def _tally_detections(
    episodes: dict[int, Episode], bubbles: list[_Bubble], explosive: NDArray[np.bool_]
) -> dict[str, _Tally]:
    """Return the tallies of how many true bubbles were detected, and how late."""
    onset_delays = []
    end_delays = []
    for bubble in bubbles:
        onsets = [onset for onset in episodes if bubble.start <= onset < bubble.end]
        if not onsets:
            continue
        onset_delays.append(min(onsets) - bubble.start)
        # A signal may flicker within a bubble, so the last episode to open there dates the collapse.
        signal_end = episodes[max(onsets)].end
        if signal_end is not None:
            end_delays.append(signal_end - (bubble.end - 1))
    first_onset_inside = bool(episodes) and explosive[min(episodes)]
    return {
        "detection_rate": _Tally(len(onset_delays), len(bubbles)),
        "first_onset_inside": _Tally(first_onset_inside, bool(bubbles)),
        "onset_delay": _Tally(sum(onset_delays), len(onset_delays)),
        "end_delay": _Tally(sum(end_delays), len(end_delays)),
    }


def _episodes_by_onset(tracker: EpisodeTracker, readings: ReadingArrays) -> dict[int, Episode]:
    """Return each episode's final state, by the position of its onset alert."""
    episodes: dict[int, Episode] = {}
    for t, reading in tracker.relevant(readings):
        for kind, episode in tracker.step(t, reading):
            onset = t if kind == "onset" else max(episodes)
            episodes[onset] = episode
    return episodes
