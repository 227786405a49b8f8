"""One thread for each receiver, so that a dead one delays neither the feed nor the others."""

import logging
import random
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from bubblewatch.core.errors import Outage
from bubblewatch.sinks.delivery.receivers import DeliveryError, Receiver
from bubblewatch.sinks.store import outbox
from bubblewatch.sinks.store.database import Database

log = logging.getLogger(__name__)
_IDLE_SECONDS = 0.5  # between looks for retries, and for alerts that another member queued
_LEASE_MARGIN = 5
_SHORT_PAUSE = 0.05
_LONGEST_PAUSE = 10
_LONGEST_BACKOFF = 60


def _backoff(failures: int, longest: float) -> float:
    return float(min(0.25 * 2 ** min(failures, 20), longest) * random.uniform(0.75, 1))


class DeliveryWorker(threading.Thread):
    def __init__(self, database: Database, receiver: Receiver, count: Callable[[str, str], None]) -> None:
        super().__init__(name=f"worker-{receiver.name}", daemon=True)
        self.receiver = receiver
        self._database = database
        self._count = count
        self.failures = 0  # in a row
        self.parked = 0
        self._woken = threading.Event()
        self._stopping = threading.Event()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def run(self) -> None:
        with closing(self.receiver):
            while not self._stopping.is_set():
                self._woken.clear()
                delivery = None
                with suppress(Outage):  # the service reports it
                    delivery = outbox.lease(self._database, self.receiver.name, self.receiver.timeout + _LEASE_MARGIN)
                if delivery:
                    self._deliver(delivery)
                    self._stopping.wait(self.receiver.pace)
                else:
                    self._woken.wait(_IDLE_SECONDS)

    def _deliver(self, delivery: outbox.Delivery) -> None:
        about = {"receiver": delivery.receiver, "alert": delivery.event.id, "series": delivery.event.series}
        try:
            self.receiver.send(delivery.event)
        except Exception as error:
            failure = error if isinstance(error, DeliveryError) else DeliveryError(type(error).__name__)
            if failure.for_good:
                self.parked += 1
                self._count(delivery.receiver, "parked")
                log.error("delivery refused (%s), and parked: `bubblewatch retry` sends it again", failure, extra=about)
                self._record(lambda: outbox.park(self._database, delivery, str(failure)))
                self._stopping.wait(_SHORT_PAUSE)
                return
            self.failures += 1
            self._count(delivery.receiver, "failed")
            wait = max(failure.retry_after, _backoff(delivery.attempts + 1, _LONGEST_BACKOFF))
            log.warning("delivery failed (%s); next try in %.1f s", failure, wait, extra=about)
            self._record(lambda: outbox.postpone(self._database, delivery, wait, str(failure)))
            # The whole receiver rests too, or a long backlog would hammer it.
            longest = _SHORT_PAUSE if failure.this_alert_only else _LONGEST_PAUSE
            self._stopping.wait(max(failure.retry_after, _backoff(self.failures, longest)))
        else:
            self.failures = 0
            self._count(delivery.receiver, "delivered")
            log.info("alert delivered", extra=about)
            self._record(lambda: outbox.delivered(self._database, delivery))

    def _record(self, write: Callable[[], None]) -> None:
        """Wait out an outage: giving up would send the alert again."""
        while True:
            with suppress(Outage):
                return write()
            if self._stopping.is_set():
                return None
            time.sleep(_IDLE_SECONDS)
