"""The service, from the broker to the database and the webhook."""

import json
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from confluent_kafka import Producer
from kafka import KafkaConsumer, TopicPartition

from benchmarks.rig import SETTINGS, Rig, payloads, rig
from benchmarks.timing import Row, best, spell, within
from bubblewatch import Detector
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.encoding import HISTORY
from bubblewatch.sinks.store.sql import insert, run
from support.data import bubbly, message
from support.feed import Feed
from support.receiver import Receiver
from support.servers import wait_for
from support.service import Service, handled, kafka

KINDS = ("SQLite", "PostgreSQL")
SERIES = 1000
AGE = 1000
ROUNDS = 200
YOUNG = 200  # an age at which the database is quicker to fill


def _rate(count: Callable[[], int], total: int) -> float:
    """From the first commit, which leaves out start-up and the rebuilding of the series."""
    before = count()
    first = wait_for(lambda: (now := count()) > before and now, "a commit", pause=0.02)
    start = time.perf_counter()
    wait_for(lambda: count() >= before + total, "the rest", 600, 0.02)
    return (before + total - first) / (time.perf_counter() - start)


def _counter(url: str) -> Callable[[], int]:
    database = Database(url)

    def count() -> int:
        with database.reading() as connection:
            return int(run(connection, "SELECT sum(stored) FROM positions").scalar() or 0)

    return count


def _bare_rate(setup: Rig, topic: str, url: str, total: int, table: str) -> float:
    consumer = KafkaConsumer(bootstrap_servers=setup.broker.address, max_poll_records=10_000)
    database = Database(url)
    consumer.assign([TopicPartition(topic, 0)])
    consumer.seek(TopicPartition(topic, 0), 0)
    columns, rest = (
        (HISTORY, (None, 0.5, 1.9, 0.9, 0.1, 99, None, None, 1)) if table == "history" else (HISTORY[:3], ())
    )
    with database.writing() as connection:
        run(connection, "CREATE TABLE IF NOT EXISTS heap (series TEXT, time DATE, value DOUBLE PRECISION)")
    marks = [(0, 0.0)]
    while marks[-1][0] < total:
        for records in consumer.poll(timeout_ms=200).values():
            rows = [
                (m["series"], m["time"], m["value"], *rest) for m in (json.loads(record.value) for record in records)
            ]
            with database.writing() as connection:
                insert(connection, table, columns, rows)
            marks.append((marks[-1][0] + len(rows), time.perf_counter()))
    consumer.close()
    return (total - marks[1][0]) / (marks[-1][1] - marks[1][1])


def throughput() -> Iterator[Row]:
    with rig() as setup:
        setup.publish(topic := setup.topic(), messages := payloads(range(SERIES), AGE, AGE + ROUNDS))
        for kind in KINDS:
            url, other = (setup.database(kind, SERIES, AGE) for _ in range(2))
            bare, heap = (_bare_rate(setup, topic, other, len(messages), table) for table in ("history", "heap"))
            service = setup.services.start(url, kafka=kafka(setup.broker, topic, group=kind), defaults=SETTINGS)
            ours = _rate(_counter(url), len(messages))
            service.stop()
            yield {
                "Database": kind,
                "bubblewatch": f"{ours:,.0f}/s",
                "Bare loop, same rows and table": f"{bare:,.0f}/s",
                "Ratio (aim: 0.8)": f"{ours / bare:.2f}" + ("" if ours >= 0.8 * bare else ", **missed**"),
                "Bare loop, three columns and no index": f"{heap:,.0f}/s",
            }


def with_the_desk() -> Iterator[Row]:
    """A reader loads the front page again half a second after it has come."""
    series = 10_000
    age = 90
    rounds = 6
    with rig() as setup:
        for kind in KINDS:
            url = setup.database(kind, series, age)
            topic = setup.topic()
            service = setup.services.start(url, kafka=kafka(setup.broker, topic, group=kind), defaults=SETTINGS)
            assert service.ready().get("/").status_code == 200
            rates = []
            for turn, readers in enumerate((0, 0, 1)):  # the first turn rebuilds the series
                messages = payloads(range(series), age + turn * rounds, age + (turn + 1) * rounds)
                stopping = threading.Event()
                service.process.send_signal(signal.SIGSTOP)
                setup.publish(topic, messages)
                service.process.send_signal(signal.SIGCONT)
                with ThreadPoolExecutor() as pool:
                    browsing = [pool.submit(_browse, service, stopping) for _ in range(readers)]
                    rates.append(_rate(_counter(url), len(messages)))
                    stopping.set()
                    for reader in browsing:
                        reader.result()
            service.stop()
            yield {
                "Database": kind,
                "Alone": f"{rates[1]:,.0f}/s",
                "With a reader": f"{rates[2]:,.0f}/s",
                "Ratio": f"{rates[2] / rates[1]:.2f}",
            }


def _browse(service: Service, stopping: threading.Event) -> None:
    for _ in range(1000):
        if stopping.wait(0.5):
            return
        assert service.get("/").status_code == 200


def ticks() -> Iterator[Row]:
    """Trades of 100 series, a thousand a day for each."""
    total = 1_000_000
    fields = {"series": "s", "time": "T", "value": "p", "time_unit": "ms"}
    trades = [
        f'{{"s":"s{n % 100}","e":"trade","p":"{100 + n % 89 / 100}","T":{1709251200000 + 864 * n}}}'.encode()
        for n in range(total)
    ]
    with rig() as setup:
        setup.publish(topic := setup.topic(), trades)
        with closing(KafkaConsumer(bootstrap_servers=setup.broker.address, max_poll_records=10_000)) as consumer:
            consumer.assign([key := TopicPartition(topic, 0)])
            consumer.seek(key, 0)
            start = time.perf_counter()
            while consumer.position(key) < total:
                [json.loads(record.value) for record in consumer.poll(timeout_ms=200).get(key, ())]
            bare = total / (time.perf_counter() - start)
        for kind in KINDS:
            url = setup.database(kind)
            source = kafka(setup.broker, topic, group=kind, fields=fields)
            service = setup.services.start(url, kafka=source, defaults={"ticks": True})
            count = _counter(url)
            stages = [(_rate(count, size), _resident(service)) for size in (total // 4, total * 7 // 10)]
            service.stop()
            yield {
                "Database": kind,
                "Ticks": f"{stages[1][0]:,.0f}/s",
                "Bare consumer that only parses": f"{bare:,.0f}/s",
                "Memory after a quarter of a million, and a million": " and ".join(memory for _, memory in stages),
            }


def _resident(service: Service) -> str:
    return f"{int(Path(f'/proc/{service.process.pid}/statm').read_text().split()[1]) * 4096 / 1e6:.0f} MB"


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
            yield within(f"Restart with 1,000 series of age 1,000; reading those rows from {kind}", *times, 3)


def _trickle(setup: Rig, topic: str, messages: list[bytes], rate: int, stopping: threading.Event) -> None:
    producer = setup.producer()
    start = time.perf_counter()
    for begin in range(0, len(messages), 100):
        if stopping.wait(start + begin / rate - time.perf_counter()):
            break
        for payload in messages[begin : begin + 100]:
            producer.produce(topic, payload)
    producer.flush(30)


def latency() -> Iterator[Row]:
    """Each probe series lacks one observation, today's, which opens an episode."""
    prices = bubbly(0, 130, ((95, 130),))
    probes = 200
    load = 5000
    onset = [reading.above for reading in Detector(**SETTINGS).extend(np.log(prices))].index(True)
    days = [str(date.today() - timedelta(onset - t)) for t in range(onset)]
    history = [message(f"p{i}", *row) for i in range(2 * probes) for row in zip(days, prices, strict=False)]
    with rig() as setup:
        for kind in KINDS:
            url = setup.database(kind, SERIES, YOUNG)
            topic = setup.topic()
            producer = setup.producer(**{"linger.ms": 0})
            with Receiver() as receiver:
                sections = {"defaults": SETTINGS, "series": {"p*": {"confirm": 1}}, "webhooks": [{"url": receiver.url}]}
                service = setup.services.start(url, kafka=kafka(setup.broker, topic), **sections)
                before = handled(url) + len(history) + SERIES
                setup.publish(topic, history + payloads(range(SERIES), YOUNG, YOUNG + 1))
                service.until(lambda url=url, before=before: handled(url) >= before, "the history")
                for busy in (False, True):
                    stopping = threading.Event()
                    others = payloads(range(SERIES), YOUNG + 1, YOUNG + 1 + 300 * busy)
                    (thread := threading.Thread(target=_trickle, args=(setup, topic, others, load, stopping))).start()
                    times = [
                        _probe(producer, topic, receiver, f"p{i + probes * busy}", prices[onset]) for i in range(probes)
                    ]
                    stopping.set()
                    thread.join()
                    median, worst = (spell(seconds) for seconds in np.quantile(times, [0.5, 0.99]))
                    yield {
                        "Database": kind,
                        "Load": f"{load:,}/s" if busy else "idle",
                        "Median": median,
                        "99th percentile": worst,
                    }
                service.stop()


def _probe(producer: Producer, topic: str, receiver: Receiver, name: str, price: float) -> float:
    time.sleep(np.random.uniform(0, 0.05))
    start = time.monotonic()
    producer.produce(topic, message(name, str(date.today()), price))
    wanted = f'"series": "{name}"'.encode()
    return (
        wait_for(
            lambda: next((r.at for r in receiver.requests[-20:] if wanted in r.body), None), "the alert", pause=0.005
        )
        - start
    )


def members() -> Iterator[Row]:
    with rig() as setup:
        for count in (1, 2):
            url = setup.database("PostgreSQL", SERIES, YOUNG)
            topic = setup.topic(4)
            source = kafka(setup.broker, topic, options={"session_timeout_ms": 20_000})
            group = [setup.services.start(url, kafka=source, defaults=SETTINGS) for _ in range(count)]
            wait_for(
                lambda group=group: all(
                    sum(k[0] == "consumer_lag" for k in s.metrics()) == 4 // len(group) for s in group
                ),
                "shares",
            )
            setup.publish(topic, payloads(range(SERIES), YOUNG, YOUNG + 1))  # has every series rebuilt
            wait_for(lambda url=url: handled(url) == SERIES * (YOUNG + 1), "the first round")
            messages = payloads(range(SERIES), YOUNG + 1, YOUNG + 1 + 2 * ROUNDS)
            for service in group:  # so that publishing does not compete for the cores
                service.process.send_signal(signal.SIGSTOP)
            setup.publish(topic, messages)
            for service in group:
                service.process.send_signal(signal.SIGCONT)
            yield {"Members": str(count), "Observations": f"{_rate(_counter(url), len(messages)):,.0f}/s"}
            for service in group:
                service.stop()


def soak() -> Iterator[Row]:
    """`max_window` binds from the first stage, so only the tables and the observations in memory grow."""
    settings = SETTINGS | {"max_window": 200}
    stage = 250
    with rig() as setup:
        url = setup.database("SQLite")
        topic = setup.topic()
        service = setup.services.start(
            url, kafka=kafka(setup.broker, topic, options={"session_timeout_ms": 60_000}), defaults=settings
        )
        service.ready()
        for number in range(6):
            messages = payloads(range(SERIES), number * stage, (number + 1) * stage)
            service.process.send_signal(signal.SIGSTOP)
            setup.publish(topic, messages)
            service.process.send_signal(signal.SIGCONT)
            rate = _rate(_counter(url), len(messages))
            if number % 2:
                yield {
                    "Rows stored": f"{(number + 1) * len(messages):,}",
                    "Rate": f"{rate:,.0f}/s",
                    "Resident memory": _resident(service),
                }
