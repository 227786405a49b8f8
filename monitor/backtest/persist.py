"""Stores a backtest in a database, from which the service can carry on."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.records.write_batch import Rejected, SeriesState, WriteBatch
from bubblewatch.core.result import SeriesResult
from bubblewatch.engine.engine import Engine, concerns_episode
from bubblewatch.engine.series import is_outdated
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.sinks.store import buffers, routing
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.store import Store
from bubblewatch.sinks.store.writes import VersionConflict

log = logging.getLogger(__name__)
_MOST_WARNINGS = 10


def check_storable(url: str, samples: Sequence[Sample]) -> None:
    """Raises `InputError` if the database cannot take these series. Call it before any reading is computed."""
    if not all(sample.axis.dated for sample in samples):
        raise InputError("a series without dates cannot be stored: add dates, or drop --db")
    configs = {sample.name: sample.config for sample in samples}
    with closing(Database(url)) as database, database.open().reading() as connection:
        for stored in queries.series_states(connection):
            if stored.name in configs and is_outdated(stored, configs[stored.name]):
                wanted = dict(configs[stored.name].settings)
                differences = [f"{name} = {value!r}" for name, value in stored.settings if value != wanted[name]]
                raise InputError(
                    f"the database holds {stored.name!r} under other settings "
                    f"({', '.join(differences) or 'its model'}): "
                    "use those settings or another database, or rename the series in the file or with --series"
                )


class _SampleConfigs:
    """Gives the engine each sample's own settings."""

    def __init__(self, samples: Sequence[Sample], *, overwrite: bool) -> None:
        self._configs = {sample.name: sample.config for sample in samples}
        self._overwrite = overwrite

    def config_for(self, name: str, frequency: str | None, source: str) -> SeriesConfig:
        return self._configs[name]

    def config_for_stored(self, stored: SeriesState, frequency: str) -> SeriesConfig:
        return self._configs[stored.name]

    def may_overwrite(self, source: str) -> bool:
        return self._overwrite


def store_results(
    url: str, samples: Sequence[Sample], results: Sequence[SeriesResult], *, overwrite: bool = False
) -> None:
    """Store everything in one transaction.

    A new series is stored as it was replayed. One that the database already holds goes through the engine, like any
    other message: what is stored already is a duplicate, and what differs is a revision. So does one whose name
    another series has had, since its events need other ids.
    """
    with closing(Database(url)) as database:
        with database.reading() as connection:
            store = Store(database, routing.registered(connection))
            known_rejects = queries.rejected_payloads(connection, queries.REPLAYED)
            known_series = {state.name for state in queries.series_states(connection)}
            known_series |= {state.name for state in buffers.buffer_states(connection)}
        known_series.update(store.fresh_identities(sample.name for sample in samples))

        engine = Engine(_SampleConfigs(samples, overwrite=overwrite), store, live=False)
        refused = [pair for sample in samples for pair in sample.rejected]
        new_results = []
        for sample, result in zip(samples, results, strict=True):
            # The last period of ticks must stay open, which only the engine can arrange.
            if sample.name in known_series or sample.config.settings.ticks:
                observations = list(sample.observations)
                rejections = engine.process(queries.REPLAYED, observations, {}).rejections
                if any(why.reason == "conflict" for _, why in rejections):
                    raise InputError(
                        f"the database holds a plainly different series as {sample.name!r}, so nothing was stored: "
                        "give this one another name with --series, or pass --overwrite"
                    )
                refused += [(observations[index], why) for index, why in rejections]
            else:
                new_results.append(result)

        now = time.time()
        batch = engine.flush()
        for result in new_results:
            _add_new_series(batch, result, now)
        rejects = [Rejected.of(why, observation.as_text(), queries.REPLAYED, None, now) for observation, why in refused]
        batch.rejected = [reject for reject in rejects if reject.payload not in known_rejects]
        try:
            store.commit(batch)
        except VersionConflict:
            raise Outage("database", "another process wrote to these series meanwhile: run this again") from None
    _warn_of_revisions(batch)


def _add_new_series(batch: WriteBatch, result: SeriesResult, now: float) -> None:
    batch.states.append(result.state._replace(source=queries.REPLAYED, received_at=now))
    batch.chunks.append(result.history)
    batch.alerts += result.alerts
    batch.episodes += result.past_episodes
    batch.notices += result.notices
    # All of it is history, so only an episode that is still open may page.
    batch.backfilled.add(result.name)
    batch.old_notices.update(notice.id for notice in result.notices if not concerns_episode(notice, result.open))


def _warn_of_revisions(batch: WriteBatch) -> None:
    revised = Counter(revision.series for revision in batch.revisions if revision.old_value is not None)
    for name, count in revised.most_common(_MOST_WARNINGS):
        log.warning(
            "warning: %s stored values of %r were replaced; the table `revisions` keeps them", f"{count:,}", name
        )
