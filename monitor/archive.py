"""Stores a backtest in a database, from which the service can carry on."""

from contextlib import closing

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.message import encode
from bubblewatch.engine.series import is_outdated
from bubblewatch.samples import Sample
from bubblewatch.sinks.store import outbox, queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.store import Stale, Store


def store_samples(url: str, samples: list[Sample]) -> None:
    """One transaction. What is stored already counts as duplicate, and what differs as a revision."""
    if not all(sample.dated for sample in samples):
        raise InputError("a series without dates cannot be stored: add dates, or drop --db")
    treatments = {sample.name: sample.treatment for sample in samples}
    with closing(Database(url)) as database:
        with database.open().reading() as connection:
            store = Store(database, outbox.registered(connection))
            for summary in queries.summaries(connection):
                if summary.name in treatments and is_outdated(summary, treatments[summary.name]):
                    raise InputError(
                        f"the database holds {summary.name!r} under other settings: "
                        "use those, or another database, or give it another name with --series"
                    )
            known = queries.rejected_payloads(connection, queries.REPLAYED)
        engine = Engine(lambda name, _: treatments[name], store, live=False)
        for sample in samples:
            refused = [payload for o, _ in sample.rejected if (payload := encode(o)).decode() not in known]
            payloads = [*map(encode, sample.observations), *refused]
            engine.take(queries.REPLAYED, [(None, payload) for payload in payloads], frequencies={})
        try:
            store.commit(engine.flush())
        except Stale:
            raise Outage("database", "another process wrote to these series meanwhile: run this again") from None
