"""A broker, databases and series of a given age, for the service's benchmarks."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from bubblewatch.core.periods import iso
from support.feed import Feed
from support.servers import Postgres
from support.servers.apache import FULL_SPEED, Apache
from support.service import Services

SETTINGS = {"frequency": "daily"}
_FIRST_DAY = date(2000, 1, 1).toordinal()


def payloads(series: range, begin: int, end: int, *, by_time: bool = True) -> list[bytes]:
    """Return the messages of these series from day `begin` to `end`, in order of time or else of series.

    Each series is a random walk that does not depend on `begin` and `end`, so a later call continues an earlier one.
    """
    prices = {number: _walk(number, end) for number in series}

    def payload(number: int, day: int) -> bytes:
        return f'{{"series": "s{number}", "time": "{iso(_FIRST_DAY + day)}", "value": {prices[number][day]}}}'.encode()

    if by_time:
        return [payload(number, day) for day in range(begin, end) for number in series]
    return [payload(number, day) for number in series for day in range(begin, end)]


def _walk(seed: int, length: int) -> list[float]:
    return np.exp(4 + 0.01 * np.random.default_rng(seed).normal(size=length).cumsum()).round(4).tolist()


class Rig:
    def __init__(self, stack: ExitStack) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.broker = stack.enter_context(Apache(self.folder, java_options=FULL_SPEED))
        self.services = Services(self.folder)
        self.postgres = Postgres()
        stack.callback(shutil.rmtree, self.postgres.folder)
        stack.callback(self.postgres.stop)
        stack.callback(self.services.close)

    def database(self, kind: str, series: int = 0, age: int = 0) -> str:
        """Return the URL of a new database that holds so many series of that age."""
        url = self.postgres.new_database() if kind == "PostgreSQL" else f"sqlite:///{self.folder}/{uuid.uuid4().hex}.db"
        with closing(Feed(url, max_series=10**6, **SETTINGS)) as feed:
            for first in range(0, series, 100):
                feed.send(payloads(range(first, min(first + 100, series)), 0, age, by_time=False))
                feed.engine.evict()
        return url

    def topic(self, partitions: int = 1) -> str:
        topic = f"bench-{uuid.uuid4().hex[:8]}"
        self.broker.create(topic, partitions)
        return topic

    def producer(self, **options: object) -> Producer:
        return Producer({"bootstrap.servers": self.broker.address, "queue.buffering.max.messages": 10**6} | options)

    def publish(self, topic: str, messages: list[bytes]) -> None:
        producer = self.producer()
        for message in messages:
            key, _, _ = message.partition(b",")  # every benchmark puts the series first in its messages
            producer.produce(topic, message, key)
        assert producer.flush(120) == 0


@contextmanager
def rig() -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack)
