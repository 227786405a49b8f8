"""Rows for longer periods than a table's others: totals among a series' months, or a series of their own."""

from collections import defaultdict
from dataclasses import replace

from bubblewatch.core.periods import DAYS, PERIOD_OF, iso
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.columns import key_columns
from bubblewatch.reader.table.header import Table, label
from bubblewatch.reader.times.detect import TimeColumn


def admit_longer(sheet: Table, timeline: TimeColumn, options: ReadOptions) -> list[str]:
    """Date the rows of each series' own shortest period. Returns warnings of any history that is left out."""
    if not (timeline.totals and (times := timeline.times)):
        return []
    dated = {i: (time, timeline.grain) for i, time in enumerate(times) if time is not None} | timeline.totals
    # Shifted apart, so that a year is no duplicate of its January.
    apart = [dated[i][0] + DAYS[dated[i][1]] / 1000 if i in dated else None for i in range(len(times))]
    keys = key_columns(sheet, replace(timeline, times=apart), sorted(dated), options)
    # A series' annual averages are no series of their own, unless they are asked for.
    keys = [key for key in keys if vocabulary.fold(key.name) not in vocabulary.FREQUENCY or options.series in key.cells]
    series: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, (_, grain) in dated.items():
        series[" ".join(label(key.cells[i]) for key in keys)][grain].append(i)
    warnings = []
    for name, by_grain in series.items():
        grain, *longer = sorted(by_grain, key=DAYS.__getitem__)
        rows = by_grain[grain]
        others = [i for other in longer for i in by_grain[other]]
        first = int(min(dated[i][0] for i in rows))
        if others and all(_ends_before(*dated[i], first) for i in others):
            warnings.append(
                f"{repr(name) if name else 'the series'} is {grain} from {iso(first)}, and its {len(others):,} "
                "earlier rows, for longer periods, are left out: write them as full dates to keep them"
            )
        for i in () if vocabulary.fold(name) in vocabulary.TOTAL else rows:
            times[i] = dated[i][0]
    return warnings


def _ends_before(time: float, grain: str, day: int) -> bool:
    return PERIOD_OF[grain](int(time)) < PERIOD_OF[grain](day)
