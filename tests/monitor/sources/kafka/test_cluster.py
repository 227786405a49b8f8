"""Real prices give replay's results, whatever happens to the brokers and to the service."""

import pytest

from support.data import message
from support.real import assert_equals_replay, state_prices
from support.servers import wait_for
from support.servers.apache import Apache
from support.service import handled, kafka, query

PARTITIONS = 4
SLOW_READER = {"session_timeout_ms": 3000, "max_poll_records": 10}  # so that faults strike while work is in hand


class Publisher:
    """Sends the house prices a few years at a time, keyed by state."""

    def __init__(self, cluster, topic, parts):
        self._cluster = cluster
        self._topic = topic
        prices = state_prices()
        payloads = [message(state, day.date().isoformat(), value) for (day, state), value in prices.stack().items()]
        size = -(-len(payloads) // parts)
        self._parts = [payloads[start : start + size] for start in range(0, len(payloads), size)]
        self.sent = 0
        cluster.create(topic, PARTITIONS)

    def send_more(self):
        part = self._parts.pop(0)
        self._cluster.send(self._topic, part, partition=None, key=lambda payload: payload.split(b'"')[3])
        self.sent += len(part)


def send_and_see_progress(publisher, service, db):
    before = handled(db)
    publisher.send_more()
    service.until(lambda: handled(db) > before, "progress")


def check_results(publisher, service, db, receiver):
    service.until(lambda: handled(db) == publisher.sent, "the rest")
    service.until(lambda: not query(db, "SELECT 1 FROM outbox"), "the deliveries")
    expected = assert_equals_replay(db, state_prices())
    assert {alert["id"] for alert in receiver.taken} == set(expected.alerts["id"])
    assert query(db, "SELECT notice FROM positions") == [(None,)] * PARTITIONS
    assert service.ready().stop() == 0


def sections(cluster, topic, receiver):
    return {
        "kafka": kafka(cluster, topic, options=SLOW_READER),
        "defaults": {"frequency": "quarterly"},
        "webhooks": [{"url": receiver.url}],
        "delivery": {"backfill": True},
    }


def test_kill_9_of_the_service_and_of_the_only_broker(own_apache, topic, services, db, receiver):
    publisher = Publisher(own_apache, topic, parts=3)
    service = services.start(db, **sections(own_apache, topic, receiver))
    send_and_see_progress(publisher, service, db)
    service.kill()
    service = services.start(db, **sections(own_apache, topic, receiver))
    send_and_see_progress(publisher, service, db)
    own_apache.kill()
    own_apache.start()
    publisher.send_more()
    check_results(publisher, service, db, receiver)


@pytest.mark.database("postgresql")
def test_three_brokers_lose_a_leader_and_restart_in_turn(topic, services, db, receiver, tmp_path):
    with Apache(tmp_path, brokers=3) as cluster:
        publisher = Publisher(cluster, topic, parts=9)
        service = services.start(db, **sections(cluster, topic, receiver))
        send_and_see_progress(publisher, service, db)

        leader = cluster.leader(topic)
        leader.kill()
        publisher.send_more()
        service.until(lambda: handled(db) == publisher.sent, "the new leader's messages")
        assert cluster.leader(topic) is not leader
        service.ready()
        leader.start()

        for node in cluster.nodes:
            wait_for(lambda: cluster.is_in_sync(topic), "every replica to catch up", pause=0.3)
            send_and_see_progress(publisher, service, db)
            node.stop()
            send_and_see_progress(publisher, service, db)
            node.start()
        publisher.send_more()
        check_results(publisher, service, db, receiver)
