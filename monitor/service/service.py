"""The service: a thread follows each source, and they take turns at the one engine."""

import logging
import threading
import time
from contextlib import ExitStack, closing

from bubblewatch.core.errors import Outage
from bubblewatch.core.write_batch import WriteBatch
from bubblewatch.engine.engine import Engine
from bubblewatch.service import pipeline
from bubblewatch.service.config import Config
from bubblewatch.service.delivery import DeliveryManager
from bubblewatch.service.health import Health
from bubblewatch.service.periodic import PeriodicTasks
from bubblewatch.service.web.app import Server, Site
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.queries import SourceFilter
from bubblewatch.sinks.store.store import Fenced, Store
from bubblewatch.sources.interface import Batch, Context, Source
from bubblewatch.sources.registry import sources_of

log = logging.getLogger(__name__)
_CHORE_SECONDS = 0.5
_APPRAISING_SECONDS = 0.02
_STALLED_SECONDS = 90  # without progress, after which `--once` gives up


class Service:
    """With `once`, it drains its sources and returns, and an outage is raised rather than waited out."""

    def __init__(self, config: Config, health: Health, once: bool = False, deadline: float | None = None) -> None:
        self._config = config
        self._health = health
        self._once = once
        self._deadline = deadline
        self.stopping = threading.Event()
        self._plan = config.plan()
        self._configs = list(self._plan.configs())
        self._database = Database(config.database.url.get_secret_value())
        self._store = Store(self._database, config.subscriptions, config.delivery.backfill)
        self._engine = Engine(self._plan.config_for, self._store, config.limits.series)
        self._metrics = Metrics(self._database, list(config.subscriptions))
        self._metrics.ready = lambda: not health.problems()
        self._dispatch = DeliveryManager(self._database, config, self._metrics)
        self._tender = PeriodicTasks(self._engine, self._store)
        self._sources: list[Source] = []
        self._turn = threading.RLock()  # at the engine
        self._prepared = False
        self._owned: dict[Source, SourceFilter] = {}
        self._lags: dict[str, dict[str, int]] = {}
        self._failures: list[BaseException] = []
        self._moved_at = time.monotonic()

    def run(self) -> None:
        began = time.monotonic()
        with ExitStack() as stack:
            for ending in (self._database.close, self._dispatch.close, self.stopping.set):
                stack.callback(ending)
            if self._config.http.listen != "off" and not self._once:
                stack.callback(
                    Server(
                        self._config.http.listen,
                        Site(self._database, self._metrics, self._health, self._config.http.token),
                    ).close
                )
            context = Context(
                store=self._store,
                plan=self._plan,
                status=self._health,
                stopping=self.stopping,
                count=self._metrics.add,
                redact=self._health.redact,
                once=self._once,
            )
            self._sources = sources = sources_of(self._config, context)
            for config in self._configs:
                config.warm_up()
            self._moved_at = time.monotonic()
            self._wait_for([self._start(source) for source in sources], began)
            if self._once and not self.stopping.is_set():
                self._finish(sources, began)
        log.info("stopped")

    def _start(self, source: Source) -> threading.Thread:
        def follow() -> None:
            try:
                while not self.stopping.is_set() and not self._attempt(source):
                    pass
            except BaseException as error:
                self._failures.append(error)

        self._health.fail(source.name, "starting", quiet=True)
        thread = threading.Thread(target=follow, name=source.name, daemon=True)
        thread.start()
        return thread

    def _wait_for(self, threads: list[threading.Thread], began: float) -> None:
        self._health.recover("service", quiet=True)
        while any(thread.is_alive() for thread in threads) and not self._failures and not self.stopping.wait(0.02):
            now = time.monotonic()
            if self._once and (now - self._moved_at > _STALLED_SECONDS or now - began > (self._deadline or 1e18)):
                waiting = "; ".join(self._health.problems()) or "the sources are not yet drained"
                self._failures.append(
                    Outage("deadline", f"gave up after {now - began:.0f} s ({waiting}); what was committed is safe")
                )
        if self._failures:
            self.stopping.set()
        for thread in threads:
            thread.join(10)  # one that is still waiting for a server has committed nothing by halves
        if self._failures:
            raise self._failures[0]

    def _finish(self, sources: list[Source], began: float) -> None:
        for source in sources * 2:  # a period that closes may be another series' input
            self._tend(source, patient=False)
            while self._appraise(source) and not self.stopping.is_set():
                pass
        self._dispatch.finish(SourceFilter.union(self._owned.values()), self.stopping, began + (self._deadline or 1e18))
        if failure := next(filter(None, (source.failure() for source in sources)), None):
            raise failure

    def _attempt(self, source: Source) -> bool:
        """Whether the source is done with."""
        self._health.beat(source.name)
        try:
            self._prepare()
            source.open()
            with closing(source):
                return self._follow(source)
        except Fenced as error:
            log.warning("%s: reading on from the stored position", error)
            self._distrust()
            self.stopping.wait(0.5)
        except Outage as error:
            if self._once:
                raise
            self._health.fail(error.part, error.detail)
            if error.part == "database":
                self._distrust()
            self.stopping.wait(1)
        return False

    def _prepare(self) -> None:
        with self._turn:
            if not self._prepared:
                self._database.open()
                pipeline.apply_changed_settings(self._engine, self._store, self._plan)
                self._dispatch.start()
                self._prepared = True

    def _distrust(self) -> None:
        """The database may have been restored meanwhile, even to an older schema."""
        with self._turn:
            self._engine.evict()
            self._prepared = False

    def _follow(self, source: Source) -> bool:
        chores_at = 0.0
        while not self.stopping.is_set():
            batches = source.poll()
            self._note_ownership(source)
            if batches:
                changes = self._step(source, batches)
                source.acknowledge(changes.checkpoints if changes else [])
            self._lags[source.name] = source.lag
            self._metrics.lag = {name: lag for lags in list(self._lags.values()) for name, lag in lags.items()}
            if self._once:
                if source.drained and source.owned:
                    return True
                if failure := source.failure():
                    raise failure
            elif time.monotonic() > chores_at:
                began = time.monotonic()
                self._chores(source)
                chores_at = time.monotonic() + min(max(_CHORE_SECONDS, 5 * (time.monotonic() - began)), 5)
        return False

    def _step(self, source: Source, batches: list[Batch]) -> WriteBatch | None:
        def more() -> list[Batch] | None:
            return None if self.stopping.is_set() else source.poll_more()

        with self._turn, self._metrics.step.time():
            self._prepare()
            changes = pipeline.process_and_commit(self._engine, self._store, batches, more)
        self._moved_at = time.monotonic()
        self._announce(changes)
        return changes

    def _tend(self, source: Source, patient: bool = True) -> None:
        with self._turn:
            self._prepare()
            try:
                behind = any(map(self._is_behind, self._sources))
                owned = self._owned[source]
                self._announce(self._tender.tend(owned, source.read_up_to, behind, patient, source.streams))
            except BaseException:
                self._engine.evict()
                raise

    def _appraise(self, source: Source) -> bool:
        with self._turn:
            return pipeline.update_trigger_prices(self._engine, self._store, self._owned[source])

    def _is_behind(self, source: Source) -> bool:
        return source not in self._owned or not source.drained or sum(self._lags.get(source.name, {}).values()) > 100

    def _announce(self, changes: WriteBatch | None) -> None:
        if changes:
            self._health.recover("database")
            self._metrics.count(changes)
            if changes.alerts or changes.notices:
                self._dispatch.wake()

    def _note_ownership(self, source: Source) -> None:
        before = self._owned.get(source)
        now = source.owned
        if now is not None and now != before:
            with self._turn:
                self._owned[source] = now
                self._metrics.sources = SourceFilter.union(self._owned.values())
                if before:
                    self._engine.evict(self._engine.series_from(set(before.names) - set(now.names)))

    def _chores(self, source: Source) -> None:
        if source.owned:  # this also finds out, while no message comes, that the database is down
            self._store.verify(source.owned)
            self._tend(source)
            until = time.monotonic() + _APPRAISING_SECONDS
            while not self._is_behind(source) and self._appraise(source) and time.monotonic() < until:
                pass
            self._dispatch.release(source.owned, behind=self._is_behind(source))
            if source.drained and not any(source.lag.values()):  # otherwise only a commit shows that it can be written
                self._health.recover("database")
        self._health.beat(source.name)
