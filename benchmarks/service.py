"""The service, from the broker to the database and the webhook."""

import json
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from confluent_kafka import Producer
from kafka import KafkaConsumer, TopicPartition

from benchmarks.rig import SETTINGS, Rig, payloads, rig
from benchmarks.timing import Row, best, format_seconds, within
from bubblewatch import Detector
from bubblewatch.core.parallel import no_collection
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.sql import insert, run
from support.data import bubbly, message
from support.feed import Feed
from support.servers import wait_for
from support.servers.receiver import Receiver
from support.service import Service, handled, kafka

KINDS = ("SQLite", "PostgreSQL")
SERIES = 1000
AGE = 1000
ROUNDS = 200
YOUNG = 200  # an age at which the database is quicker to fill
# What the bare loop writes to `history` beside a message's own three fields.
_MADE_UP_READING = {
    "inputs": None,
    "bsadf": 0.5,
    "threshold": 1.9,
    "p_value": 0.9,
    "adf": 0.1,
    "window_length": 99,
    "direction": None,
    "estimate": None,
    "sent": 1,
}


def _rate(count_stored: Callable[[], int], total: int) -> float:
    """Wait for `total` more observations to be stored, and return how many were stored a second.

    The clock starts at the first commit, which leaves out start-up and the rebuilding of the series.
    """
    before = count_stored()

    def count_if_grown() -> int | None:
        count = count_stored()
        return count if count > before else None

    at_first_commit = wait_for(count_if_grown, "a commit", pause=0.02)
    start = time.perf_counter()
    wait_for(lambda: count_stored() >= before + total, "the rest", seconds=600, pause=0.02)
    return (before + total - at_first_commit) / (time.perf_counter() - start)


def _counter(url: str) -> Callable[[], int]:
    """Return a function that counts the observations stored in that database."""
    database = Database(url)

    def count_stored() -> int:
        with database.reading() as connection:
            return int(run(connection, "SELECT sum(stored) FROM positions").scalar() or 0)

    return count_stored


@contextmanager
def _paused(*services: Service) -> Iterator[None]:
    """Suspend the services, so that publishing does not compete with them for the cores."""
    for service in services:
        service.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for service in services:
            service.process.send_signal(signal.SIGCONT)


@no_collection()  # as in `_parsing_rate`
def _bare_rate(setup: Rig, topic: str, url: str, total: int) -> float:
    """Return the rate of a loop that only parses each message, and inserts it with a made-up reading."""
    consumer = KafkaConsumer(bootstrap_servers=setup.broker.address, max_poll_records=10_000)
    database = Database(url)
    partition = TopicPartition(topic, 0)
    consumer.assign([partition])
    consumer.seek(partition, 0)
    columns = ("series", "time", "value", *_MADE_UP_READING)
    constant_values = tuple(_MADE_UP_READING.values())
    batch_sizes = []
    commit_times = []
    while sum(batch_sizes) < total:
        for records in consumer.poll(timeout_ms=200).values():
            parsed = (json.loads(record.value) for record in records)
            rows = [(fields["series"], fields["time"], fields["value"], *constant_values) for fields in parsed]
            with database.writing() as connection:
                insert(connection, "history", columns, rows)
            batch_sizes.append(len(rows))
            commit_times.append(time.perf_counter())
    consumer.close()
    # As in `_rate`, the clock starts at the first commit.
    return (total - batch_sizes[0]) / (commit_times[-1] - commit_times[0])


def throughput() -> Iterator[Row]:
    with rig() as setup:
        topic = setup.topic()
        messages = payloads(range(SERIES), AGE, AGE + ROUNDS)
        setup.publish(topic, messages)
        for kind in KINDS:
            url = setup.database(kind, SERIES, AGE)
            bare_url = setup.database(kind, SERIES, AGE)
            bare = _bare_rate(setup, topic, bare_url, len(messages))
            service = setup.services.start(url, kafka=kafka(setup.broker, topic, group=kind), defaults=SETTINGS)
            ours = _rate(_counter(url), len(messages))
            service.stop()
            yield {
                "Database": kind,
                "bubblewatch": f"{ours:,.0f}/s",
                "Bare loop, same rows and table": f"{bare:,.0f}/s",
                "Ratio": f"{ours / bare:.2f}",
            }


def with_the_desk() -> Iterator[Row]:
    """Measure the throughput alone, and while a reader keeps loading the front page."""
    with rig() as setup:
        for kind in KINDS:
            yield _desk_row(setup, kind)


def _desk_row(setup: Rig, kind: str) -> Row:
    series = 10_000
    age = 90
    days_per_turn = 10
    url = setup.database(kind, series, age)
    topic = setup.topic()
    service = setup.services.start(url, kafka=kafka(setup.broker, topic, group=kind), defaults=SETTINGS)
    assert service.ready().get("/").status_code == 200

    def measure(messages: list[bytes], readers: int = 0) -> float:
        stopping = threading.Event()
        with _paused(service):
            setup.publish(topic, messages)
        with ThreadPoolExecutor() as pool:
            browsing = [pool.submit(_browse, service, stopping) for _ in range(readers)]
            rate = _rate(_counter(url), len(messages))
            stopping.set()
            for reader in browsing:
                reader.result()
        return rate

    def of_all_series(turn: int) -> list[bytes]:
        return payloads(range(series), age + turn * days_per_turn, age + (turn + 1) * days_per_turn)

    measure(of_all_series(turn=0))  # rebuilds the series
    alone = measure(of_all_series(turn=1))
    with_reader = measure(of_all_series(turn=2), readers=1)
    begin = age + 3 * days_per_turn
    few_series = measure(payloads(range(SERIES), begin, begin + days_per_turn * series // SERIES))
    service.stop()
    return {
        "Database": kind,
        "1,000 series": f"{few_series:,.0f}/s",
        "10,000 series": f"{alone:,.0f}/s",
        "Ratio": f"{alone / few_series:.2f}",
        "10,000 series, with a reader": f"{with_reader:,.0f}/s",
        "With ÷ without": f"{with_reader / alone:.2f}",
    }


def _browse(service: Service, stopping: threading.Event) -> None:
    """Load the front page again half a second after each answer."""
    for _ in range(1000):
        if stopping.wait(0.5):
            return
        assert service.get("/").status_code == 200


def ticks() -> Iterator[Row]:
    """Measure the rate and the memory on the trades of 100 series, a thousand a day for each."""
    total = 1_000_000
    fields = {"series": "s", "time": "T", "value": "p", "time_unit": "ms"}
    trades = [
        f'{{"s":"s{n % 100}","e":"trade","p":"{100 + n % 89 / 100}","T":{1709251200000 + 864 * n}}}'.encode()
        for n in range(total)
    ]
    with rig() as setup:
        topic = setup.topic()
        setup.publish(topic, trades)
        bare = _parsing_rate(setup, topic, total)
        for kind in KINDS:
            url = setup.database(kind)
            source = kafka(setup.broker, topic, group=kind, fields=fields)
            service = setup.services.start(url, kafka=source, defaults={"ticks": True})
            count_stored = _counter(url)
            _rate(count_stored, total // 4)
            early_memory = _resident(service)
            rate = _rate(count_stored, total * 7 // 10)
            late_memory = _resident(service)
            service.stop()
            yield {
                "Database": kind,
                "Ticks": f"{rate:,.0f}/s",
                "Bare consumer that only parses": f"{bare:,.0f}/s",
                "Ratio": f"{rate / bare:.2f}",
                "Memory after a quarter of a million, and a million": f"{early_memory} and {late_memory}",
            }


@no_collection()  # the service collects garbage seldom, so its baseline must not pay for that
def _parsing_rate(setup: Rig, topic: str, total: int) -> float:
    partition = TopicPartition(topic, 0)
    with closing(KafkaConsumer(bootstrap_servers=setup.broker.address, max_poll_records=10_000)) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        start = time.perf_counter()
        while consumer.position(partition) < total:
            records = consumer.poll(timeout_ms=200).get(partition, ())
            [json.loads(record.value) for record in records]  # a whole batch is held at once, as in the service
        return total / (time.perf_counter() - start)


def _resident(service: Service) -> str:
    _total_pages, resident_pages, *_ = Path(f"/proc/{service.process.pid}/statm").read_text().split()
    return f"{int(resident_pages) * 4096 / 1e6:.0f} MB"


def restart() -> Iterator[Row]:
    names = [f"s{i}" for i in range(SERIES)]

    def rebuild(url: str) -> None:
        with closing(Feed(url, **SETTINGS)) as feed:
            feed.engine.load(names, {})

    def read(url: str) -> None:
        with closing(Database(url)) as database, database.reading() as connection:
            cursor = connection.connection.cursor()
            cursor.execute("SELECT series, time, value FROM observations ORDER BY series, time")
            while cursor.fetchmany(10_000):
                pass

    with rig() as setup:
        for kind in KINDS:
            url = setup.database(kind, len(names), AGE)
            times = best(partial(rebuild, url), partial(read, url), rounds=1)
            yield within(f"Restart with 1,000 series of age 1,000; reading those rows from {kind}", *times)


def _trickle(setup: Rig, topic: str, messages: list[bytes], rate: int, stopping: threading.Event) -> None:
    """Publish `rate` messages a second, until told to stop."""
    producer = setup.producer()
    start = time.perf_counter()
    for begin in range(0, len(messages), 100):
        if stopping.wait(start + begin / rate - time.perf_counter()):
            break
        for payload in messages[begin : begin + 100]:
            producer.produce(topic, payload)
    producer.flush(30)


def latency() -> Iterator[Row]:
    """Measure the time from a message to its webhook. Each probe series lacks only today's price, which is an onset."""
    prices = bubbly(0, 130, ((95, 130),))
    onset = [reading.above for reading in Detector(**SETTINGS).extend(np.log(prices))].index(True)
    days = [str(date.today() - timedelta(onset - position)) for position in range(onset)]
    probes = [f"p{number}" for number in range(400)]
    probes_by_load = {0: probes[:200], 5000: probes[200:]}  # the load is other series' messages a second
    history = [message(name, day, price) for name in probes for day, price in zip(days, prices, strict=False)]
    with rig() as setup:
        for kind in KINDS:
            url = setup.database(kind, SERIES, YOUNG)
            topic = setup.topic()
            producer = setup.producer(**{"linger.ms": 0})
            with Receiver() as receiver:
                sections = {"defaults": SETTINGS, "series": {"p*": {"confirm": 1}}, "webhooks": [{"url": receiver.url}]}
                service = setup.services.start(url, kafka=kafka(setup.broker, topic), **sections)
                expected = handled(url) + len(history) + SERIES
                setup.publish(topic, history + payloads(range(SERIES), YOUNG, YOUNG + 1))
                service.until(lambda url=url, expected=expected: handled(url) >= expected, "the history")
                for load, names in probes_by_load.items():
                    with _background_load(setup, topic, load):
                        times = [_probe(producer, topic, receiver, name, prices[onset]) for name in names]
                    yield {
                        "Database": kind,
                        "Load": f"{load:,}/s" if load else "idle",
                        "Median": format_seconds(np.quantile(times, 0.5)),
                        "99th percentile": format_seconds(np.quantile(times, 0.99)),
                        "Ratio": f"{np.quantile(times, 0.99) / np.quantile(times, 0.5):.1f}",
                    }
                service.stop()


@contextmanager
def _background_load(setup: Rig, topic: str, rate: int) -> Iterator[None]:
    messages = payloads(range(SERIES), YOUNG + 1, YOUNG + 301) if rate else []
    stopping = threading.Event()
    thread = threading.Thread(target=_trickle, args=(setup, topic, messages, rate, stopping))
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def _probe(producer: Producer, topic: str, receiver: Receiver, name: str, price: float) -> float:
    """Send today's price, and return the seconds until the series' alert reaches the receiver."""
    wanted = f'"series": "{name}"'.encode()

    def arrival_time() -> float | None:
        return next((request.at for request in receiver.requests[-20:] if wanted in request.body), None)

    time.sleep(np.random.uniform(0, 0.05))
    start = time.monotonic()
    producer.produce(topic, message(name, str(date.today()), price))
    return wait_for(arrival_time, "the alert", pause=0.005) - start


def members() -> Iterator[Row]:
    with rig() as setup:
        for count in (1, 2):
            yield {"Members": str(count), "Observations": f"{_group_rate(setup, count):,.0f}/s"}


def _group_rate(setup: Rig, member_count: int) -> float:
    partitions = 4
    url = setup.database("PostgreSQL", SERIES, YOUNG)
    topic = setup.topic(partitions)
    source = kafka(setup.broker, topic, options={"session_timeout_ms": 20_000})
    group = [setup.services.start(url, kafka=source, defaults=SETTINGS) for _ in range(member_count)]
    wait_for(lambda: all(_partition_count(service) == partitions // member_count for service in group), "shares")
    setup.publish(topic, payloads(range(SERIES), YOUNG, YOUNG + 1))  # has every series rebuilt
    wait_for(lambda: handled(url) == SERIES * (YOUNG + 1), "the first round")
    messages = payloads(range(SERIES), YOUNG + 1, YOUNG + 1 + 2 * ROUNDS)
    with _paused(*group):
        setup.publish(topic, messages)
    rate = _rate(_counter(url), len(messages))
    for service in group:
        service.stop()
    return rate


def _partition_count(service: Service) -> int:
    """Return how many partitions the member owns: it reports a lag for each."""
    return sum(name == "consumer_lag" for name, *_labels in service.metrics())


def soak() -> Iterator[Row]:
    """Measure the rate and the memory as the series age. `max_window` binds early, so the windows do not grow."""
    settings = SETTINGS | {"max_window": 200}
    days_per_turn = 250
    with rig() as setup:
        url = setup.database("SQLite")
        topic = setup.topic()
        service = setup.services.start(
            url, kafka=kafka(setup.broker, topic, options={"session_timeout_ms": 60_000}), defaults=settings
        )
        service.ready()
        for turn in range(6):
            messages = payloads(range(SERIES), turn * days_per_turn, (turn + 1) * days_per_turn)
            with _paused(service):
                setup.publish(topic, messages)
            rate = _rate(_counter(url), len(messages))
            if turn % 2:
                yield {
                    "Rows stored": f"{(turn + 1) * len(messages):,}",
                    "Rate": f"{rate:,.0f}/s",
                    "Resident memory": _resident(service),
                }
