"""The service's loop: poll, commit, acknowledge; and after an outage, start again from the database."""

import logging
import threading
import time
from contextlib import ExitStack, closing

from bubblewatch.core.errors import Outage
from bubblewatch.engine.engine import Engine
from bubblewatch.engine.plan import Plan
from bubblewatch.reader.fits import with_fit
from bubblewatch.service import intake
from bubblewatch.service.config import Config
from bubblewatch.service.dispatch import Dispatch
from bubblewatch.service.health import Health
from bubblewatch.service.web import Server, Site
from bubblewatch.sinks.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.store import Fenced, Store
from bubblewatch.sources.interface import Context, Source
from bubblewatch.sources.registry import sources_of

log = logging.getLogger(__name__)
_CHORE_SECONDS = 0.5


class Service:
    """With `once`, it drains its source and returns, and an outage is raised rather than waited out."""

    def __init__(self, config: Config, health: Health, once: bool = False) -> None:
        self._config, self._health, self._once = config, health, once
        self.stopping = threading.Event()
        self._plan = Plan(with_fit(config.defaults), {name: with_fit(own) for name, own in config.series.items()})
        self._configs = list(self._plan.configs())
        self._database = Database(config.database.url.get_secret_value())
        self._store = Store(self._database, config.subscriptions, config.delivery.backfill)
        self._engine = Engine(self._plan.config_for, self._store, config.limits.series)
        self._metrics = Metrics(self._database, list(config.subscriptions))
        self._metrics.ready = lambda: not health.problems()
        self._dispatch = Dispatch(self._database, config, self._metrics)
        self._started = False

    def run(self) -> None:
        with ExitStack() as stack:
            for ending in (self._database.close, self._dispatch.close, self.stopping.set):
                stack.callback(ending)
            if self._config.http.listen != "off" and not self._once:
                stack.callback(
                    Server(self._config.http.listen, Site(self._database, self._metrics, self._health)).close
                )
            context = Context(
                store=self._store,
                plan=self._plan,
                status=self._health,
                stopping=self.stopping,
                on_reset=self._metrics.resets.inc,
            )
            (source,) = sources_of(self._config, context)
            for config in self._configs:
                config.warm_up()
            while not self.stopping.is_set():
                self._attempt(source)
        log.info("stopped")

    def _attempt(self, source: Source) -> None:
        self._health.beat()
        try:
            if not self._started:
                self._database.open()
                intake.apply_changed_settings(self._engine, self._store, self._plan)
                self._dispatch.start()
                self._started = True
            source.open()
            with closing(source):
                self._follow(source)
        except Fenced as error:
            log.warning("%s: the batch is dropped, and will be read again", error)
            self.stopping.wait(0.5)
        except Outage as error:
            if self._once:
                raise
            self._health.fail(error.part, error.detail)
            self.stopping.wait(1)

    def _follow(self, source: Source) -> None:
        chores_at = 0.0
        while not self.stopping.is_set():
            batches = source.poll()
            self._note_ownership(source)
            if batches:
                with self._metrics.step.time():
                    changes = intake.step(self._engine, self._store, batches)
                if changes:
                    self._metrics.count(changes)
                    if changes.alerts or changes.notices:
                        self._dispatch.wake()
                source.acknowledge(changes.checkpoints if changes else [])
            self._metrics.lag = source.lag
            if self._once:
                self._end_if_drained(source)
            elif time.monotonic() > chores_at:
                chores_at = time.monotonic() + _CHORE_SECONDS
                self._chores(source)

    def _note_ownership(self, source: Source) -> None:
        before, now = self._metrics.sources, source.owned
        if now is not None and now != before:
            self._metrics.sources = now
            if before:
                self._engine.forget(self._engine.names_from(set(before.names) - set(now.names)))

    def _chores(self, source: Source) -> None:
        if source.owned:  # this also finds out, while no message comes, that the database is down
            self._dispatch.release(source.owned, behind=not source.drained or sum(source.lag.values()) > 100)
            self._health.recover("database")
        self._health.recover("service", quiet=True)
        self._health.beat()

    def _end_if_drained(self, source: Source) -> None:
        finished = source.drained and source.owned
        if finished:
            self._dispatch.finish(finished, self.stopping)
        if failure := source.failure():
            raise failure
        if finished:
            self.stopping.set()
