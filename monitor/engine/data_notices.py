"""The notices that cast doubt on a series' data: gaps, jumps, halts, seasons, and the wrong frequency."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.detection.feed_checks import HALT_REPEATS
from bubblewatch.core.detection.notices import LONG_GAP, NoticeFactory, Point
from bubblewatch.core.detection.preparation import divided, split_ratio
from bubblewatch.core.records import Notice
from bubblewatch.core.records.flags import HALT, INTERPOLATED, JUMP, RARELY_MOVES, SEASONAL, SPLIT
from bubblewatch.core.settings import Settings
from bubblewatch.engine.observations import ObservationLog

_SPARSE_STEPS = 5


def data_notices(
    factory: NoticeFactory, settings: Settings, observations: ObservationLog, begin: int, flags: NDArray[np.uint8]
) -> list[Notice]:
    """Return the notices of the observations that `flags` covers, from the position `begin` on."""
    notices = []
    if observations.gap_count:
        frequency = observations.frequency
        for gap in observations.gaps_in(begin, begin + len(flags), LONG_GAP[frequency]):
            before = _point(gap.position - 1, settings, observations)
            now = _point(gap.position, settings, observations)
            notices.append(factory.gap(before, now, gap.missing, frequency))
        for position in _sparse_runs(observations, begin, begin + len(flags)) if settings.alerts else ():
            before = _point(position - _SPARSE_STEPS, settings, observations)
            notices.append(factory.too_rare(before, _point(position, settings, observations), frequency))
    for index in flags.nonzero()[0].tolist():
        notices += _notices_at(begin + index, flags.item(index), factory, settings, observations)
    return notices


def _sparse_runs(observations: ObservationLog, begin: int, end: int) -> Iterator[int]:
    """Yield the positions in that range at which periods have been missing for just _SPARSE_STEPS steps in a row."""
    first = max(begin - _SPARSE_STEPS - 1, 0)
    periods = map(observations.period_of, observations.days[first:end])
    in_a_row = 0
    for position, (before, after) in enumerate(pairwise(periods), first + 1):
        in_a_row = in_a_row + 1 if observations.is_gap(before, after) else 0
        if in_a_row == _SPARSE_STEPS and position >= begin:
            yield position


def _notices_at(
    position: int, flags: int, factory: NoticeFactory, settings: Settings, observations: ObservationLog
) -> list[Notice]:
    before = _point(position - 1, settings, observations)
    now = _point(position, settings, observations)
    notices = []
    if flags & (JUMP | SPLIT) and settings.jumps != "ignore":
        # Show the jump that is left after a split that was given for that day.
        ratio = split_ratio(settings, observations.inputs.get(now.day))
        before_split = before._replace(adjusted=before.adjusted / ratio)
        if flags & JUMP:
            notices.append(factory.jump(before_split, now, mended=settings.jumps == "mend"))
        else:
            notices.append(factory.possible_split(before_split, now))
    if not settings.alerts:  # the rest concern only the test
        return notices
    if flags & HALT:
        notices.append(factory.halt(_point(position - HALT_REPEATS, settings, observations), now))
    if flags & RARELY_MOVES:
        notices.append(factory.rarely_moves(before, now))
    if flags & INTERPOLATED:
        notices.append(factory.interpolated(before, now))
    if flags & SEASONAL:
        notices.append(factory.seasonal(before, now))
    return notices


def _point(position: int, settings: Settings, observations: ObservationLog) -> Point:
    value = observations.values[position]
    (ratio,) = divided(settings, [value], observations.inputs_in(position, position + 1)).tolist()
    return Point(observations.days[position], value, ratio)
