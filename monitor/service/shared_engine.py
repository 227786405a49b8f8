"""The one engine that all sources' threads use, and the lock at which they take turns."""

import threading

from bubblewatch.core.errors import Outage, Rejection
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.service import changed_settings
from bubblewatch.service.delivery import DeliveryManager
from bubblewatch.service.periodic import PeriodicTasks
from bubblewatch.sinks.store.store import Store


class SharedEngine:
    """Hold `lock` while you use `engine` or `periodic_tasks`."""

    def __init__(self, engine: Engine, store: Store, resolver: SettingsResolver, delivery: DeliveryManager) -> None:
        self.lock = threading.RLock()
        self.engine = engine
        self.store = store
        self.periodic_tasks = PeriodicTasks(engine, store)
        self._resolver = resolver
        self._delivery = delivery
        self._prepared = False

    def prepare(self) -> None:
        """Open the database, apply changed settings and start delivery, unless all that is already done."""
        with self.lock:
            if not self._prepared:
                self.store.database.open()
                outdated = changed_settings.find_outdated(self.store, self._resolver)
                changed_settings.recompute(self.engine, self.store, outdated)
                self._delivery.start()
                self._prepared = True

    def configure(self, resolver: SettingsResolver, outdated: dict[str, str]) -> None:
        """Use other settings from now on, and recompute the `outdated` series under them."""
        with self.lock:
            self._resolver = resolver
            self.engine.configure(resolver)
            try:
                changed_settings.recompute(self.engine, self.store, outdated)
                self._delivery.start()
            except (Outage, Rejection):  # `prepare` takes it up again
                self.invalidate_cache()

    def invalidate_cache(self) -> None:
        """Drop all that is known of the database, since it may have been restored, even to an older schema."""
        with self.lock:
            self.engine.evict()
            self._prepared = False
