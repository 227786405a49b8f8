"""What happens when observations come from another file, URL or topic than the one that last fed their series."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from bubblewatch.core.errors import Rejection
from bubblewatch.core.likeness import levels_differ
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.source_names import without_partition
from bubblewatch.core.ticks import day_in_zone
from bubblewatch.engine.cache import Entry
from bubblewatch.engine.ownership import ENOUGH_PERIODS, Dispute, Overlap, conflict, judge

log = logging.getLogger(__name__)
Items = Iterable[Observation | Rejection]


def contested(entries: Mapping[str, Entry], names: Iterable[str], source: str) -> dict[str, Entry]:
    """Return the named series that another source last fed, or that have an open dispute with this one."""
    feed = without_partition(source)
    found = {}
    for name in names:
        entry = entries.get(name)
        if entry is None or (entry.source == source and not entry.series.disputes):
            continue
        if without_partition(entry.source) != feed or feed in entry.series.disputes:
            found[name] = entry
    return found


def by_series(items: Items, names: Collection[str]) -> dict[str, list[Observation]]:
    offered = defaultdict(list)
    for item in items:
        if type(item) is Observation and item.series in names:
            offered[item.series].append(item)
    return offered


def needs_more_evidence(entry: Entry, offered: list[Observation], source: str) -> bool:
    """Return whether a topic has begun to rewrite the series' past, with too few values to tell what it holds."""
    dispute = entry.series.disputes.get(without_partition(source))
    if dispute and dispute.refused:
        return False
    overlaps = _overlaps(entry, offered)
    if not overlaps:
        return not entry.series.observations.is_new(offered[0].day)
    stored_values = [overlap.stored for overlap in overlaps]
    offered_values = [overlap.offered for overlap in overlaps]
    return len(overlaps) < ENOUGH_PERIODS and levels_differ(stored_values, offered_values)


def refusal(
    entry: Entry, offered: list[Observation], source: str, *, is_whole_file: bool, may_overwrite: bool
) -> Rejection | None:
    """Return why the source may not write to the series, or None if it may. The series' disputes are updated."""
    feed = without_partition(source)
    series = entry.series
    earlier = series.disputes.pop(feed, Dispute(owner=without_partition(entry.source)))
    dispute = judge(earlier, _overlaps(entry, offered), is_whole_file=is_whole_file)
    if dispute is None:
        return None
    if may_overwrite:
        if dispute.refused:
            _warn_of_replacement(entry, offered, feed, dispute.owner)
        return None
    if not (dispute.refused and is_whole_file):  # a file brings all its evidence again
        series.disputes[feed] = dispute
    return conflict(series.name, dispute.owner, feed) if dispute.refused else None


def _overlaps(entry: Entry, offered: list[Observation]) -> list[Overlap]:
    series = entry.series
    last_values = {series.observations.period_of(day_in_zone(item, series.settings)): item.value for item in offered}
    stored_values = {period: entry.value_in(period) for period in last_values}
    return [
        Overlap(period, stored, last_values[period]) for period, stored in stored_values.items() if stored is not None
    ]


def _warn_of_replacement(entry: Entry, offered: list[Observation], feed: str, owner: str) -> None:
    first = iso(min(item.day for item in offered))
    last = iso(max(item.day for item in offered))
    log.warning(
        "%s replaces the values of %r from %s to %s, which came from %s. Those of other dates stay: "
        "to start afresh, use `bubblewatch series drop`",
        *(feed, entry.series.name, first, last, owner),
    )
