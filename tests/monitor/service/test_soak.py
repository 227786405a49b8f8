"""Seeded faults of every kind, on Apache Kafka. `make soak` injects 500 on each database, and CI a few."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from bubblewatch.cli.database import write_database
from bubblewatch.sinks.store import manage
from support.data import SOAK, bubbly, message, monthly
from support.faults import PostgresFaults, SqliteFaults
from support.servers import Postgres, wait_for
from support.servers.apache import Apache
from support.service import command, handled, kafka, query

FAULTS = int(os.environ.get("BUBBLEWATCH_TEST_FAULTS") or (500 if SOAK else 12))
SEED = int(os.environ.get("BUBBLEWATCH_TEST_SEED") or 0)
SERIES = 48 if SOAK else 8
LENGTH = 480
PARTITIONS = 4
# How often each kind comes, once every kind has come.
WEIGHTS = {
    "kill": 3,
    "freeze": 5,
    "rebalance": 2,
    "broker": 1,
    "database": 3,
    "back_up": 2,
    "restore": 3,
    "disk": 4,
    "receiver": 5,
    "reload": 2,
    "rename": 3,
    "mute": 3,
}
MUTED = "s0"  # the one series that is muted and unmuted


class Trial:
    def __init__(self, db, start, members, broker, server, faults, receiver, chance):
        self._db = db
        self._start = start
        self._broker = broker
        self._server = server
        self._faults = faults
        self._receiver = receiver
        self._chance = chance
        self.members = [start().ready() for _ in range(members)]
        faults.back_up()

    def kill(self):
        self._replace(lambda member: member.kill())

    def rebalance(self):
        self._replace(lambda member: member.stop())

    def _replace(self, end):
        place = self._chance.randrange(len(self.members))
        assert self.members[place].process.poll() is None, self.members[place].log
        end(self.members[place])
        self.members[place] = self._start()

    def freeze(self):
        member = self._chance.choice(self.members)
        member.process.send_signal(signal.SIGSTOP)
        time.sleep(self._chance.choice([0.1, 0.1, 0.5, 3]))  # the last outlasts its session
        member.process.send_signal(signal.SIGCONT)

    def broker(self):
        self._chance.choice([self._broker.stop, self._broker.kill])()
        self._broker.start()

    def database(self):
        if self._server:
            self._server.stop()
            self._server.start()
        else:  # SQLite has no server, but it can be locked
            self._faults.back_up()

    def back_up(self):
        self._faults.back_up()

    def restore(self):
        self._faults.restore()

    def disk(self):
        for full in (True, False):
            self._faults.fill_disk(self.members, full)
            time.sleep(0.5 * full)

    def receiver(self):
        # Not added to those still due: they would pile up into one outage that outlasts the trial.
        self._receiver.script = self._chance.choices([500, 503, "hang", 502], k=2)

    def reload(self):
        member = self._chance.choice(self.members)
        member.until(lambda: "serving" in member.log, "its signal handlers")
        member.process.send_signal(signal.SIGHUP)

    def rename(self):
        """There and back in one transaction, or the feed would start a new series under the old name."""
        name = f"s{self._chance.randrange(SERIES)}"

        def there_and_back(connection):
            manage.rename(connection, name, "elsewhere")
            manage.rename(connection, "elsewhere", name)

        if query(self._db, f"SELECT 1 FROM series WHERE name = '{name}'"):
            write_database(self._db, None, there_and_back)

    def mute(self):
        if command("unmute", MUTED, "--db", self._db).status != 0:
            command("mute", MUTED, "--until", "2999-01-01", "--db", self._db)  # which fails until the series is stored


@pytest.mark.parametrize("kind", ["postgresql", "sqlite"] if SOAK else ["postgresql"])
def test_no_fault_changes_a_reading_or_loses_an_alert(kind, topic, services, receiver, tmp_path):
    print(f"seed {SEED}; to repeat: BUBBLEWATCH_TEST_SEED={SEED} make soak")
    chance = random.Random(SEED)
    prices = [bubbly(SEED + i, LENGTH, [(t, t + 25) for t in range(50 + i, LENGTH, 90)]) for i in range(SERIES)]
    payloads = [
        message(f"s{i}", t, prices[i][t])
        for t in range(LENGTH)
        for i in range(SERIES)
        for _ in range(chance.choice([1] * 9 + [2]))
    ]
    with ExitStack() as stack:
        broker = stack.enter_context(Apache(tmp_path))
        server = Postgres() if kind == "postgresql" else None
        if server:
            stack.callback(server.close)
        stack.callback(services.close)
        db = server.new_database() if server else f"sqlite:///{tmp_path}/a.db"
        broker.create(topic, PARTITIONS)
        source = kafka(broker, topic, options={"session_timeout_ms": 2000, "max_poll_records": 20})
        hooks = {"webhooks": [{"url": receiver.url, "timeout_seconds": 0.5}], "delivery": {"backfill": True}}
        faults = PostgresFaults(db, tmp_path, server) if server else SqliteFaults(db, tmp_path)
        trial = Trial(
            db,
            lambda: services.start(db, kafka=source, **hooks),
            2 if server else 1,
            broker,
            server,
            faults,
            receiver,
            chance,
        )

        kinds = chance.sample(list(WEIGHTS), len(WEIGHTS)) + chance.choices(
            list(WEIGHTS), list(WEIGHTS.values()), k=FAULTS
        )
        for number, (fault, part) in enumerate(
            zip(kinds, np.array_split(np.array(payloads, object), FAULTS), strict=False)
        ):
            before = handled(db)
            broker.send(topic, part, lambda payload: int(payload.split(b'"')[3][1:]) % PARTITIONS)
            if number % 4 == 0:  # or the faults would mostly hit members that have not yet recovered
                wait_for(
                    lambda before=before: handled(db) > before,
                    f"progress before fault {number}, seed {SEED}",
                    pause=0.01,
                )
            time.sleep(chance.uniform(0, 0.1))
            getattr(trial, fault)()
        command("unmute", MUTED, "--db", db)
        unsent = "SELECT 1 FROM outbox UNION SELECT 1 FROM withheld"
        wait_for(lambda: handled(db) == len(payloads) and not query(db, unsent), f"the end, seed {SEED}", 240)
        print(dict(Counter(kinds[:FAULTS])))

        assert query(db, "SELECT * FROM revisions") == [], f"seed {SEED}"
        expected = bubblewatch.replay(pd.concat([monthly(p, f"s{i}") for i, p in enumerate(prices)], axis=1))
        readings = np.array(
            query(db, "SELECT value, bsadf, threshold FROM readings ORDER BY length(series), series, time"), float
        )
        np.testing.assert_allclose(
            readings, expected.readings[["value", "bsadf", "threshold"]], rtol=0, atol=1e-9, err_msg=f"seed {SEED}"
        )
        alerts = expected.alerts
        assert query(db, "SELECT id FROM alerts ORDER BY length(series), series, seq") == [(id,) for id in alerts["id"]]
        first_seen = {alert["id"]: alert["series"] for alert in receiver.taken}
        due = alerts["id"][(alerts["series"] != MUTED) | alerts["id"].isin(first_seen)].tolist()
        assert sorted(first_seen, key=lambda id: int(first_seen[id][1:])) == due, f"seed {SEED}"
        assert [member.ready().stop() for member in trial.members] == [0] * len(trial.members)
