"""Stores a backtest in a database, from which the service can carry on."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing

from bubblewatch.backtest.recording import Playback, Recording
from bubblewatch.backtest.samples import Sample
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.write_batch import Rejected
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series import is_outdated
from bubblewatch.sinks.store import outbox, queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import VersionConflict

log = logging.getLogger(__name__)
_WARNINGS = 10


def check_storable(url: str, samples: Sequence[Sample]) -> None:
    """Before any reading is computed."""
    if not all(sample.dated for sample in samples):
        raise InputError("a series without dates cannot be stored: add dates, or drop --db")
    configs = {sample.name: sample.config for sample in samples}
    with closing(Database(url)) as database, database.open().reading() as connection:
        for summary in queries.series_states(connection):
            if summary.name in configs and is_outdated(summary, configs[summary.name]):
                wanted = dict(configs[summary.name].settings)
                stored = [f"{name} = {value!r}" for name, value in summary.settings if value != wanted[name]]
                raise InputError(
                    f"the database holds {summary.name!r} under other settings ({', '.join(stored) or 'its model'}): "
                    "use those, or another database, or give it another name, in the file or with --series"
                )


def store_samples(url: str, samples: Sequence[Sample], recorded: Mapping[str, Recording]) -> None:
    """One transaction. What is stored already counts as duplicate, and what differs as a revision."""
    configs = {sample.name: sample.config for sample in samples}
    with closing(Database(url)) as database:
        with database.reading() as connection:
            store = Store(database, outbox.registered(connection))
            known = queries.rejected_payloads(connection, queries.REPLAYED)
        engine = Engine(
            lambda name, _: configs[name],
            store,
            live=False,
            calculator=lambda name, config, ledger: Playback(name, config, ledger, recorded[name]),
        )
        refused = [pair for sample in samples for pair in sample.rejected]
        for sample in samples:
            observations = list(sample.observations)
            rejections = engine.take(queries.REPLAYED, observations, {}).rejections
            refused += [(observations[index], why) for index, why in rejections]
        changes = engine.flush()
        rows = (Rejected.of(why, o.as_text(), queries.REPLAYED, None, time.time()) for o, why in refused)
        changes.rejected = [row for row in rows if row.payload not in known]
        try:
            store.commit(changes)
        except VersionConflict:
            raise Outage("database", "another process wrote to these series meanwhile: run this again") from None
    revised = Counter(revision.series for revision in changes.revisions if revision.old_value is not None)
    for name, count in revised.most_common(_WARNINGS):
        log.warning(
            "warning: %s stored values of %r were replaced; the table `revisions` keeps them", f"{count:,}", name
        )
