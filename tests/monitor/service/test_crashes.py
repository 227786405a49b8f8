"""Whatever befalls the service, its results equal those of an undisturbed run."""

import json
import random
import signal
import time
import zlib

from support.data import SOAK, bubbly, message
from support.feed import assert_same_results, fed
from support.service import handled, kafka, query

PARTITIONS = 4


def by_series(payload):
    return zlib.crc32(payload.partition(b",")[0]) % PARTITIONS


def feed(series=24, length=400 if SOAK else 240):
    """Interleaved series with bubbles, duplicates, revisions, late values and rubbish."""
    chance = random.Random(1)
    payloads = []
    prices = [
        bubbly(i, length, [(start, start + 25) for start in range(50 + 3 * i, length, 90)]) for i in range(series)
    ]
    for t in range(length):
        for i in range(series):
            roll = chance.random()
            past = chance.randint(max(0, t - 30), t)
            if roll > 0.01:
                payloads.append(message(f"s{i}", t, prices[i][t]))
            if roll > 0.97:
                payloads.append(message(f"s{i}", past, prices[i][past] * chance.choice([1, 1.01, 10])))
            elif roll > 0.96:
                payloads.append(b"rubbish %d" % len(payloads))
    return payloads


def slices(payloads, count):
    return [payloads[len(payloads) * i // count : len(payloads) * (i + 1) // count] for i in range(count)]


def check(db, payloads, tmp_path):
    expected = fed(f"sqlite:///{tmp_path}/undisturbed.db", payloads)
    assert handled(db) == len(payloads)
    assert_same_results(db, expected)
    for sql in ("payload FROM rejected ORDER BY 1", "series, old_value, new_value FROM revisions ORDER BY 1, 3, id"):
        assert query(db, f"SELECT {sql}") == query(expected, f"SELECT {sql}") != []


def test_kill_9_loses_nothing_and_doubles_nothing(broker, topic, services, db, tmp_path, receiver):
    payloads = feed()
    chance = random.Random(2)
    kills = 24 if SOAK else 4
    cut_short = 0
    broker.create(topic, PARTITIONS)
    delivery = {"webhooks": [{"url": receiver.url, "timeout_seconds": 1}], "delivery": {"backfill": True}}
    sent = 0
    for number, part in enumerate(slices(payloads, kills)):
        broker.send(topic, part, by_series)
        sent = sent + len(part)
        before = handled(db)
        # A group of its own spares the wait for the dead member's timeout. Positions come from the database.
        source = kafka(
            broker, topic, group=f"{topic}-{number}", options={"session_timeout_ms": 6000, "max_poll_records": 7}
        )
        service = services.start(db, kafka=source, **delivery)
        service.until(lambda before=before: handled(db) > before, "progress")
        time.sleep(chance.uniform(0, 0.2))
        service.kill()
        cut_short += handled(db) < sent
    services.once(db, kafka=kafka(broker, topic), **delivery)

    assert cut_short >= kills * 5 // 6, "the kills must land while there is work in hand"
    check(db, payloads, tmp_path)
    first_seen = list({alert["id"]: (alert["series"], alert["seq"]) for alert in receiver.taken}.values())
    assert sorted(first_seen, key=lambda pair: pair[0]) == query(db, "SELECT series, seq FROM alerts ORDER BY 1, 2")


def test_members_may_join_die_and_freeze(broker, topic, services, postgres, tmp_path):
    payloads = feed()
    db = postgres.new_database()
    parts = iter(slices(payloads, 5))
    sent = 0
    source = kafka(broker, topic, options={"session_timeout_ms": 6000, "max_poll_records": 20})
    broker.create(topic, PARTITIONS)

    def send_more():
        nonlocal sent
        before = handled(db)
        part = next(parts)
        broker.send(topic, part, by_series)
        sent += len(part)
        first.until(lambda: handled(db) > before, "progress")

    def owned(service):
        return {key[1] for key in service.metrics() if key[0] == "bsadf"}

    def join():
        other = services.start(db, kafka=source)
        other.until(lambda: (theirs := owned(other)) and (ours := owned(first)) and not ours & theirs, "a shared load")
        return other

    first = services.start(db, kafka=source).ready()
    send_more()
    second = join()
    send_more()
    second.kill()
    first.until(lambda: handled(db) == sent and len(owned(first)) == 24, "the takeover")

    third = join()
    send_more()
    third.process.send_signal(signal.SIGSTOP)
    send_more()
    first.until(lambda: handled(db) == sent, "the takeover from the frozen member")
    third.process.send_signal(signal.SIGCONT)
    send_more()
    third.until(lambda: handled(db) >= sent, "the rest")
    third.ready()
    assert (first.stop(), third.stop()) == (0, 0)
    check(db, payloads, tmp_path)


def test_outages_are_waited_out_and_shown(own_apache, topic, services, own_postgres, tmp_path):
    payloads = feed()
    db = own_postgres.new_database()
    broker = own_apache
    parts = slices(payloads, 3)
    broker.create(topic, PARTITIONS)
    service = services.start(
        db, kafka=kafka(broker, topic, options={"session_timeout_ms": 6000, "max_poll_records": 20})
    )
    service.ready()
    for name, server, part in (("database", own_postgres, parts[0]), ("broker", broker, parts[1])):
        before = handled(db)
        broker.send(topic, part, by_series)
        service.until(
            lambda before=before: handled(db) > before + len(payloads) // 7 and ("bsadf", "s0") in service.metrics(),
            "progress",
        )
        server.stop()
        service.until(lambda name=name: f"{name}:" in service.get("/readyz").text, f"the {name}'s outage on /readyz")
        assert (service.get("/readyz").status_code, service.get("/healthz").status_code) == (503, 200)
        assert service.metrics()["ready",] == 0
        assert ("bsadf", "s0") in service.metrics()
        server.start()
        service.ready()
    broker.send(topic, parts[2], by_series)
    service.until(lambda: handled(db) >= len(payloads), "the rest")
    assert service.stop() == 0
    check(db, payloads, tmp_path)
    assert {json.loads(line).get("part") for line in service.log.splitlines()} == {None, "database", "broker"}
