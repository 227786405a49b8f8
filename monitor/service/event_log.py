"""Logs what a commit has stored."""

import logging

from bubblewatch.core.records import DATA_NOTICES
from bubblewatch.core.records.write_batch import WriteBatch

log = logging.getLogger(__name__)
_MAX_LOGGED = 20  # events of one kind in a step


def log_events(writes: WriteBatch) -> None:
    alerts = [alert for alert in writes.alerts if alert.id not in writes.old_alerts]
    notices = [notice for notice in writes.notices if notice.id not in writes.old_notices]
    rejects = [rejected for rejected in writes.rejected if rejected.reason != "conflict"]
    _log_history(writes)
    for alert in alerts[-_MAX_LOGGED:]:
        log.info(alert.sentence(), extra={"alert": alert.id, "series": alert.series, "kind": alert.kind})
    for notice in notices[-_MAX_LOGGED:]:
        level = logging.WARNING if notice.kind in DATA_NOTICES else logging.INFO
        log.log(level, notice.message, extra={"notice": notice.id, "series": notice.series, "kind": notice.kind})
    for source, conflict in writes.conflicts.items():
        if conflict:
            log.error("rejected: %s", conflict, extra={"reason": "conflict", "source": source})
    for rejected in rejects[:_MAX_LOGGED]:
        log.warning("rejected: %s", rejected.detail, extra={"reason": rejected.reason, "source": rejected.source})
    for name, events in (("alerts", alerts), ("notices", notices), ("rejects", rejects)):
        if len(events) > _MAX_LOGGED:
            log.info("%d more %s are in the database", len(events) - _MAX_LOGGED, name)
    if writes.superseded:
        log.warning(
            "%d messages were older than the values stored for their periods, and were ignored", writes.superseded
        )


def _log_history(writes: WriteBatch) -> None:
    """Log one line for all the events that are too old to be news."""
    alerts = [alert for alert in writes.alerts if alert.id in writes.old_alerts]
    notices = [notice for notice in writes.notices if notice.id in writes.old_notices]
    names = {alert.series for alert in alerts} | {notice.series for notice in notices}
    if not names:
        return
    doubts = sum(notice.kind in DATA_NOTICES for notice in notices)
    in_episode = sum(state.name in names and state.direction is not None for state in writes.states)
    log.info(
        f"backfill: stored {len(alerts):,} past alerts and {len(notices):,} past notices of {len(names):,} series; "
        f"{doubts:,} of the notices cast doubt on the data, and {in_episode:,} of the series are in an episode"
    )
