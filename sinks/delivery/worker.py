"""One thread for each receiver, so that a dead one delays neither the feed nor the others."""

import logging
import random
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Literal

from bubblewatch.core.errors import Outage
from bubblewatch.sinks.delivery.interface import DeliveryError, Envelope, Receiver, page_url
from bubblewatch.sinks.store import outbox
from bubblewatch.sinks.store.database import Database

log = logging.getLogger(__name__)
_IDLE_SECONDS = 0.5  # between looks for retries, and for alerts that another member queued
_LEASE_MARGIN = 5  # seconds beyond the receiver's timeout
# How many seconds a whole receiver rests after a failure, at most: if only one event was at fault, and otherwise.
_SHORT_PAUSE = 0.05
_LONGEST_PAUSE = 10
_LONGEST_RETRY_DELAY = 60  # seconds, for one event

DeliveryOutcome = Literal["delivered", "failed", "parked"]  # published as a label of a metric


class DeliveryWorker(threading.Thread):
    """Sends one receiver its events. It calls `count` with the receiver's name and the outcome of each attempt."""

    def __init__(
        self,
        database: Database,
        receiver: Receiver,
        count: Callable[[str, DeliveryOutcome], None],
        public_url: str | None = None,
    ) -> None:
        super().__init__(name=f"worker-{receiver.name}", daemon=True)
        self.receiver = receiver
        self.failures = 0  # in a row
        self.parked = 0  # events, since this worker started
        self._database = database
        self._count = count
        self._public_url = public_url
        self._woken = threading.Event()
        self._stopping = threading.Event()

    def wake(self) -> None:
        """Make an idle worker look in the outbox now."""
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def run(self) -> None:
        with closing(self.receiver):
            while not self._stopping.is_set():
                self._woken.clear()
                delivery = self._lease_next()
                if delivery:
                    self._deliver(delivery)
                    self._stopping.wait(self.receiver.min_interval)
                else:
                    self._woken.wait(_IDLE_SECONDS)

    def _lease_next(self) -> outbox.Delivery | None:
        try:
            return outbox.lease(self._database, self.receiver.name, self.receiver.timeout + _LEASE_MARGIN)
        except Outage:  # the service reports it
            return None

    def _deliver(self, delivery: outbox.Delivery) -> None:
        url = page_url(self._public_url, delivery.event.series)
        try:
            self.receiver.send(Envelope(delivery.event, delivery.incident, delivery.settings, url))
        except DeliveryError as error:
            if error.permanent:
                self._park(delivery, error)
            else:
                self._postpone(delivery, error)
        except Exception as error:  # its text could hold a secret, so only its type is kept
            self._postpone(delivery, DeliveryError(type(error).__name__))
        else:
            self._mark_delivered(delivery)

    def _mark_delivered(self, delivery: outbox.Delivery) -> None:
        self.failures = 0
        self._count(delivery.receiver, "delivered")
        log.info("alert delivered", extra=_log_fields(delivery))
        self._write_with_retries(lambda: outbox.mark_delivered(self._database, delivery))

    def _park(self, delivery: outbox.Delivery, error: DeliveryError) -> None:
        self.parked += 1
        self._count(delivery.receiver, "parked")
        log.error(
            "delivery refused (%s), and parked: `bubblewatch retry` sends it again", error, extra=_log_fields(delivery)
        )
        self._write_with_retries(lambda: outbox.park(self._database, delivery, str(error)))
        self._stopping.wait(_SHORT_PAUSE)

    def _postpone(self, delivery: outbox.Delivery, error: DeliveryError) -> None:
        self.failures += 1
        self._count(delivery.receiver, "failed")
        delay = max(error.retry_after, _backoff(delivery.attempts + 1, _LONGEST_RETRY_DELAY))
        log.warning("delivery failed (%s); next try in %.1f s", error, delay, extra=_log_fields(delivery))
        self._write_with_retries(lambda: outbox.postpone(self._database, delivery, delay, str(error)))
        # The whole receiver rests too, or a long backlog would hammer it.
        longest_pause = _SHORT_PAUSE if error.this_event_only else _LONGEST_PAUSE
        self._stopping.wait(max(error.retry_after, _backoff(self.failures, longest_pause)))

    def _write_with_retries(self, write: Callable[[], None]) -> None:
        """Write to the database, and wait out an outage: giving up would send the event again."""
        while True:
            with suppress(Outage):
                write()
                return
            if self._stopping.is_set():
                return
            time.sleep(_IDLE_SECONDS)


def _backoff(failures: int, longest: float) -> float:
    """Return the seconds to wait, which double with each failure up to `longest`, less a random part."""
    seconds = min(0.25 * 2 ** min(failures, 20), longest)
    return float(seconds * random.uniform(0.75, 1))


def _log_fields(delivery: outbox.Delivery) -> dict[str, str]:
    return {"receiver": delivery.receiver, "alert": delivery.event.id, "series": delivery.event.series}
