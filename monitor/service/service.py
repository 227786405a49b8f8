"""Builds the service's parts, starts a thread for each source, and stops them. The loop is in `source_runner`."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.option_names import CONFIGURED_BY_FILE
from bubblewatch.core.records.source_names import KAFKA_PREFIX, URL_PREFIX
from bubblewatch.engine.engine import Engine
from bubblewatch.service import changed_settings
from bubblewatch.service.config import Config
from bubblewatch.service.delivery import DeliveryManager, receivers_of
from bubblewatch.service.health import Health
from bubblewatch.service.shared_engine import SharedEngine
from bubblewatch.service.source_runner import SourceRunner
from bubblewatch.service.source_tracker import SourceTracker
from bubblewatch.service.web.app import Server, WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.store import Store
from bubblewatch.sources.config import SourceSections
from bubblewatch.sources.interface import Context, Source
from bubblewatch.sources.registry import lasting_sources, reloadable_sources

log = logging.getLogger(__name__)
_STALLED_SECONDS = 90  # without progress, after which `--once` gives up


@dataclass
class _SourceGroup:
    """Sources that start and stop together, each on a thread of its own."""

    stopping: threading.Event = field(default_factory=threading.Event)
    runners: list[SourceRunner] = field(default_factory=list)
    threads: list[threading.Thread] = field(default_factory=list)

    @property
    def sources(self) -> list[Source]:
        return [runner.source for runner in self.runners]


class Service:
    """With `once`, the service drains its sources and returns, and an outage is raised rather than waited out.

    Setting `reloading` has it call `load_config`, and go on under the result.
    """

    def __init__(
        self,
        config: Config,
        health: Health,
        *,
        once: bool = False,
        deadline: float | None = None,
        load_config: Callable[[], Config] | None = None,
    ) -> None:
        self._config = config
        self._health = health
        self._once = once
        self._allowed_seconds = deadline or math.inf
        self._load_config = load_config or (lambda: config)
        self.stopping = threading.Event()
        self.reloading = threading.Event()
        self._resolver = config.resolver()
        self._series_configs = list(self._resolver.configs())  # built now, so that `run --check` finds their faults
        database = Database(config.database.url.get_secret_value())
        self._store = Store(database, config.subscriptions, page_history=config.delivery.backfill)
        engine = Engine(self._resolver, self._store, config.limits.series)
        self._metrics = Metrics(database, list(config.subscriptions))
        self._metrics.ready = lambda: not health.problems()
        self._delivery = DeliveryManager(database, config, self._metrics)
        self._shared = SharedEngine(engine, self._store, self._resolver, self._delivery)
        self._tracker = SourceTracker(self._metrics)
        self._lasting = _SourceGroup(self.stopping)
        self._reloadable = _SourceGroup()
        self._failures: list[BaseException] = []  # of any thread; the first one ends the service

    def run(self) -> None:
        """Follow the sources until `stopping` is set or, with `once`, until they are drained."""
        began = time.monotonic()
        with ExitStack() as on_exit:  # it runs its callbacks in reverse order
            on_exit.callback(self._store.database.close)
            on_exit.callback(self._delivery.close)
            on_exit.callback(self._stop_sources)
            http = self._config.http
            if http.listen != "off" and not self._once:
                server = Server(http.listen, WebApp(self._store.database, self._metrics, self._health, http))
                on_exit.callback(server.close)

            self._add_sources(self._lasting, lasting_sources)
            self._add_sources(self._reloadable, reloadable_sources)
            for series_config in self._series_configs:
                series_config.warm_up()
            self._tracker.replace([], [*self._lasting.sources, *self._reloadable.sources])
            self._tracker.record_progress()
            self._start(self._lasting)
            self._start(self._reloadable)
            self._wait_for_threads(began)
            if self._once and not self.stopping.is_set():
                self._finish(began)
        log.info("stopped")

    def _add_sources(self, group: _SourceGroup, sources_of: Callable[[SourceSections, Context], list[Source]]) -> None:
        context = Context(
            store=self._store,
            resolver=self._resolver,
            status=self._health,
            stopping=group.stopping,
            count=self._metrics.add,
            redact=self._health.redact,
            once=self._once,
        )
        for source in sources_of(self._config, context):
            runner = SourceRunner(
                source,
                shared=self._shared,
                tracker=self._tracker,
                delivery=self._delivery,
                metrics=self._metrics,
                health=self._health,
                stopping=group.stopping,
                once=self._once,
            )
            group.runners.append(runner)

    def _start(self, group: _SourceGroup) -> None:
        def run(runner: SourceRunner) -> None:
            CONFIGURED_BY_FILE.set(True)  # a thread does not inherit it
            try:
                runner.run()
            except BaseException as error:
                self._failures.append(error)

        for runner in group.runners:
            self._health.fail(runner.source.name, "starting", quiet=True)
            thread = threading.Thread(target=run, args=[runner], name=runner.source.name, daemon=True)
            thread.start()
            group.threads.append(thread)

    def _stop_sources(self) -> None:
        self.stopping.set()
        self._reloadable.stopping.set()

    def _threads(self) -> list[threading.Thread]:
        return [*self._lasting.threads, *self._reloadable.threads]

    def _wait_for_threads(self, began: float) -> None:
        """Wait until the threads end, one fails, or the service is stopped. Raises the first failure."""
        self._health.recover("service", quiet=True)
        while any(thread.is_alive() for thread in self._threads()):
            if self._failures or self.stopping.wait(0.02):
                self._stop_sources()
                break
            if self._once:
                self._check_deadline(began)
            elif self.reloading.is_set():
                self.reloading.clear()
                self._reload()
        for thread in self._threads():
            thread.join(10)  # a thread that still waits for a server has left no commit half done
        if self._failures:
            raise self._failures[0]

    def _reload(self) -> None:
        """Go on under the configuration as it now is. All that can fail is tried before anything changes."""
        try:
            config, needing_restart = self._load_config().as_reloaded_from(self._config)
            if not (config.kafka or config.files or config.urls):
                raise InputError("the new configuration's only source is Kafka, and adding Kafka needs a restart")
            resolver = config.resolver()
            for series_config in resolver.configs():
                series_config.warm_up()
            self._shared.prepare()
            outdated = changed_settings.find_outdated(self._store, resolver, skip=self._is_another_members)
            receivers = receivers_of(config)
        except (InputError, Outage) as error:
            self._metrics.last_reload_succeeded = False
            log.error("the configuration was not reloaded, and the old one goes on: %s", error)
            return

        old_group = self._reloadable
        old_group.stopping.set()
        for thread in old_group.threads:
            thread.join()
            self._health.forget(thread.name)
        self._config = config
        self._resolver = resolver
        self._reloadable = _SourceGroup()
        self._add_sources(self._reloadable, reloadable_sources)
        with self._shared.lock:
            self._store.subscribe(config.subscriptions, page_history=config.delivery.backfill)
            self._delivery.replace_receivers(receivers, config.subscriptions)
            self._tracker.replace(old_group.sources, self._reloadable.sources)
            self._shared.configure(resolver, outdated)
        self._start(self._reloadable)

        self._metrics.last_reload_succeeded = True
        for warning in config.warnings():
            log.warning(warning)
        if needing_restart:
            log.warning("the changes under %s need a restart", ", ".join(f"[{name}]" for name in needing_restart))
        log.info("reloaded the configuration")

    def _is_another_members(self, source: str) -> bool:
        """That member would undo a change of settings, until it has been reloaded too."""
        with self._shared.lock:
            owned = self._tracker.all_owned()
        return source.startswith((KAFKA_PREFIX, URL_PREFIX)) and not owned.covers(source)

    def _check_deadline(self, began: float) -> None:
        """Record a failure if `run --once` has stalled, or has used up its time."""
        now = time.monotonic()
        if now - self._tracker.last_progress_at > _STALLED_SECONDS or now - began > self._allowed_seconds:
            cause = "; ".join(self._health.problems()) or "the sources are not yet read to their end"
            detail = f"gave up after {now - began:.0f} s ({cause}); what was committed is safe"
            self._failures.append(Outage("deadline", detail))

    def _finish(self, began: float) -> None:
        """End `run --once`: do the work that was put off, deliver the alerts, and raise any source's failure."""
        runners = [*self._lasting.runners, *self._reloadable.runners]
        for _ in range(2):  # twice, since a period that closes may be another series' input
            for runner in runners:
                runner.finish_pending_work(self.stopping)
        self._delivery.finish(self._tracker.all_owned(), self.stopping, deadline=began + self._allowed_seconds)
        for runner in runners:
            if failure := runner.source.failure():
                raise failure
            if runner.conflict:
                raise InputError(runner.conflict)
