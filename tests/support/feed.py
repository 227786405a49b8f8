"""The service's own step on a real database, without a broker."""

from contextlib import closing

import numpy as np

from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.saved_fits import with_saved_files
from bubblewatch.service import changed_settings, pipeline
from bubblewatch.service.periodic import PeriodicTasks
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sinks.store.routing import Subscription
from bubblewatch.sinks.store.store import Store
from bubblewatch.sources.interface import Batch
from bubblewatch.sources.kafka.decode import native
from support.service import query


class Feed:
    def __init__(self, url, source="test", sections=None, receivers=None, max_series=1000, **defaults):
        sections = {pattern: with_saved_files(section) for pattern, section in (sections or {}).items()}
        self.plan = SettingsResolver(with_saved_files(defaults), sections)
        subscriptions = {name: Subscription(kinds) for name, kinds in (receivers or {}).items()}
        self.store = Store(Database(url).open(), subscriptions)
        self.engine = Engine(self.plan, self.store, max_series)
        self.position = self.store.claim(source)

    def step(self, payloads, timestamp=None):
        before = self.position
        batch = Batch(
            before=before,
            after=before._replace(position=before.position + len(payloads)),
            items=[native.read(payload, timestamp) for payload in payloads],
            origin=lambda index: (before.position + index, payloads[index]),
        )
        committed = pipeline.process_and_commit(self.engine, self.store, [batch])
        self.position = committed.checkpoints[0].after if committed else before
        return committed

    def send(self, payloads, size=None):
        start = self.position.position
        size = size or len(payloads)
        while (done := self.position.position - start) < len(payloads):
            self.step(payloads[done : done + size])
        return self

    def run_periodic_tasks(self, watermark=0):
        owned = SourceFilter((self.position.source,))
        PeriodicTasks(self.engine, self.store).run(owned, lambda _: watermark, lagging=False, wait_for_grace=False)
        return self

    def apply_changed_settings(self):
        changed_settings.recompute(self.engine, self.store, changed_settings.find_outdated(self.store, self.plan))

    def close(self):
        self.store.database.close()


def fed(url, payloads, size=None, **options):
    with closing(Feed(url, **options)) as feed:
        feed.send(payloads, size)
    return url


def assert_same_results(url, expected, alerts=True):
    """Readings to 1e-9; observations and alerts exactly."""
    exact = ["series, CAST(time AS TEXT), value, direction FROM readings ORDER BY 1, 2"]
    close = ["bsadf, threshold, p_value, adf, estimate FROM readings ORDER BY series, time"]
    if alerts:
        days = ", ".join(f"CAST({name} AS TEXT)" for name in ("time", "started", "peak", "ended"))
        exact += [f"id, kind, direction, cause, message, {days} FROM alerts ORDER BY series, seq"]
    for sql in exact:
        assert query(url, f"SELECT {sql}") == query(expected, f"SELECT {sql}") != []
    for sql in close:
        actual_readings = np.array(query(url, f"SELECT {sql}"), dtype=float)
        expected_readings = np.array(query(expected, f"SELECT {sql}"), dtype=float)
        np.testing.assert_allclose(actual_readings, expected_readings, rtol=0, atol=1e-9)
