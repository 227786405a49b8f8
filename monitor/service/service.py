"""Builds the service's parts, starts a thread for each source, and stops them. The loop is in `source_runner`."""

import logging
import math
import threading
import time
from contextlib import ExitStack

from bubblewatch.core.errors import Outage
from bubblewatch.engine.engine import Engine
from bubblewatch.service.config import Config
from bubblewatch.service.delivery import DeliveryManager
from bubblewatch.service.health import Health
from bubblewatch.service.shared_engine import SharedEngine
from bubblewatch.service.source_runner import SourceRunner
from bubblewatch.service.source_tracker import SourceTracker
from bubblewatch.service.web.app import Server, WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.store import Store
from bubblewatch.sources.interface import Context, Source
from bubblewatch.sources.registry import sources_of

log = logging.getLogger(__name__)
_STALLED_SECONDS = 90  # without progress, after which `--once` gives up


class Service:
    """With `once`, the service drains its sources and returns, and an outage is raised rather than waited out."""

    def __init__(
        self,
        config: Config,
        health: Health,
        *,
        once: bool = False,
        deadline: float | None = None,
    ) -> None:
        self._config = config
        self._health = health
        self._once = once
        self._allowed_seconds = deadline or math.inf
        self.stopping = threading.Event()
        self._resolver = config.plan()
        self._series_configs = list(self._resolver.configs())  # built now, so that `run --check` finds their faults
        database = Database(config.database.url.get_secret_value())
        self._store = Store(database, config.subscriptions, page_history=config.delivery.backfill)
        engine = Engine(self._resolver.config_for, self._store, config.limits.series)
        self._metrics = Metrics(database, list(config.subscriptions))
        self._metrics.ready = lambda: not health.problems()
        self._delivery = DeliveryManager(database, config, self._metrics)
        self._shared = SharedEngine(engine, self._store, self._resolver, self._delivery)
        self._failures: list[BaseException] = []  # of any thread; the first one ends the service

    def run(self) -> None:
        """Follow the sources until `stopping` is set or, with `once`, until they are drained."""
        began = time.monotonic()
        with ExitStack() as on_exit:  # it runs its callbacks in reverse order
            on_exit.callback(self._store.database.close)
            on_exit.callback(self._delivery.close)
            on_exit.callback(self.stopping.set)
            http = self._config.http
            if http.listen != "off" and not self._once:
                server = Server(http.listen, WebApp(self._store.database, self._metrics, self._health, http.token))
                on_exit.callback(server.close)

            sources = sources_of(self._config, self._source_context())
            for series_config in self._series_configs:
                series_config.warm_up()
            tracker = SourceTracker(sources, self._metrics)
            runners = [self._new_runner(source, tracker) for source in sources]
            threads = [self._start_thread(runner) for runner in runners]
            self._wait_for(threads, tracker, began)
            if self._once and not self.stopping.is_set():
                self._finish(runners, tracker, began)
        log.info("stopped")

    def _source_context(self) -> Context:
        return Context(
            store=self._store,
            resolver=self._resolver,
            status=self._health,
            stopping=self.stopping,
            count=self._metrics.add,
            redact=self._health.redact,
            once=self._once,
        )

    def _new_runner(self, source: Source, tracker: SourceTracker) -> SourceRunner:
        return SourceRunner(
            source,
            shared=self._shared,
            tracker=tracker,
            delivery=self._delivery,
            metrics=self._metrics,
            health=self._health,
            stopping=self.stopping,
            once=self._once,
        )

    def _start_thread(self, runner: SourceRunner) -> threading.Thread:
        def run() -> None:
            try:
                runner.run()
            except BaseException as error:
                self._failures.append(error)

        self._health.fail(runner.source.name, "starting", quiet=True)
        thread = threading.Thread(target=run, name=runner.source.name, daemon=True)
        thread.start()
        return thread

    def _wait_for(self, threads: list[threading.Thread], tracker: SourceTracker, began: float) -> None:
        """Wait until the threads end, one fails, or the service is stopped. Raises the first failure."""
        self._health.recover("service", quiet=True)
        while any(thread.is_alive() for thread in threads):
            if self._failures or self.stopping.wait(0.02):
                break
            if self._once:
                self._check_deadline(tracker, began)
        if self._failures:
            self.stopping.set()
        for thread in threads:
            thread.join(10)  # a thread that still waits for a server has left no commit half done
        if self._failures:
            raise self._failures[0]

    def _check_deadline(self, tracker: SourceTracker, began: float) -> None:
        """Record a failure if `run --once` has stalled, or has used up its time."""
        now = time.monotonic()
        if now - tracker.last_progress_at > _STALLED_SECONDS or now - began > self._allowed_seconds:
            cause = "; ".join(self._health.problems()) or "the sources are not yet drained"
            detail = f"gave up after {now - began:.0f} s ({cause}); what was committed is safe"
            self._failures.append(Outage("deadline", detail))

    def _finish(self, runners: list[SourceRunner], tracker: SourceTracker, began: float) -> None:
        """End `run --once`: do the work that was put off, deliver the alerts, and raise any source's failure."""
        for _ in range(2):  # twice, since a period that closes may be another series' input
            for runner in runners:
                runner.finish_pending_work()
        self._delivery.finish(tracker.all_owned(), self.stopping, deadline=began + self._allowed_seconds)
        for runner in runners:
            if failure := runner.source.failure():
                raise failure
