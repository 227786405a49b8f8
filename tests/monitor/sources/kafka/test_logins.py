"""TLS, SASL, ACLs and static members, against Apache Kafka's own listeners."""

import base64
import json
import time

import pytest

from support.data import messages, price_file
from support.servers import Cluster
from support.servers.apache import PASSWORD, USER
from support.service import command, handled, kafka, write_config

pytestmark = pytest.mark.database("sqlite")
WRONG = "hunter2"


def secure(apache, topic, protocol, **options):
    common = {"security_protocol": protocol, "ssl_cafile": apache.certificate, "bootstrap_timeout_ms": 4000}
    return kafka(Cluster(apache.listeners[protocol]), topic, options=common | options)


def publish(source, folder):
    done = command("publish", price_file(folder), "--config", write_config(folder / "c.toml", kafka=source))
    assert done.status == 0, done.err


def unsigned_token(seconds_to_live):
    parts = [{"alg": "none"}, {"sub": USER, "iat": int(time.time()) - 600, "exp": int(time.time()) + seconds_to_live}]
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


def test_tls_checks_both_certificates(apache, topic, services, db, tmp_path):
    own = {"ssl_certfile": apache.certificate, "ssl_keyfile": apache.key}
    source = secure(apache, topic, "SSL", **own)
    publish(source, tmp_path)

    untrusting = source | {"options": {"security_protocol": "SSL", "bootstrap_timeout_ms": 2000} | own}
    assert "certificate verify failed" in services.once(db, status=1, kafka=untrusting).log
    assert "TLS with" in services.once(db, status=1, kafka=secure(apache, topic, "SSL")).log
    assert handled(db) == 0
    services.once(db, kafka=source)
    assert handled(db) == 160


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_password_works_and_a_wrong_one_is_named(mechanism, apache, topic, services, db, tmp_path):
    def source(password):
        login = {"sasl_mechanism": mechanism, "sasl_plain_username": USER, "sasl_plain_password": password}
        return secure(apache, topic, "SASL_SSL", **login)

    publish(source(PASSWORD), tmp_path)
    services.once(db, kafka=source(PASSWORD))
    assert handled(db) == 160
    log = services.once(db, status=1, kafka=source(WRONG)).log
    assert "authentication at" in log
    assert "cannot reach" not in log
    assert WRONG not in log


def test_a_token_works_and_an_expired_one_is_named(apache, topic, services, db, receiver, tmp_path):
    client = {"sasl_oauth_client_id": USER, "sasl_oauth_client_secret": WRONG, "sasl_oauth_token_url": receiver.url}
    source = secure(apache, topic, "SASL_SSL", sasl_mechanism="OAUTHBEARER", **client)
    receiver.body = json.dumps({"access_token": unsigned_token(3600), "expires_in": 3600}).encode()
    publish(source, tmp_path)
    services.once(db, kafka=source)
    assert handled(db) == 160
    assert {request.body for request in receiver.requests} == {b"grant_type=client_credentials"}

    receiver.body = json.dumps({"access_token": unsigned_token(-300), "expires_in": 3600}).encode()
    log = services.once(db, status=1, kafka=source).log
    assert "authentication at" in log
    assert WRONG not in log


@pytest.mark.parametrize("resource", ["TOPIC", "GROUP"])
def test_without_the_read_acl_it_is_never_ready(apache, topic, services, db, resource):
    apache.create(topic)
    apache.send(topic, messages("a", [1.0]))
    apache.allow(resource, topic, "DESCRIBE")
    service = services.start(db, kafka=kafka(apache, topic))
    service.until(lambda: "needs an ACL" in service.get("/readyz").text, "the complaint")
    for _ in range(100):
        assert service.get("/readyz").status_code == 503
        time.sleep(0.03)
    apache.allow(resource, topic, "READ")
    service.ready().until(lambda: handled(db) == 1, "the message")


def test_a_static_member_takes_its_place_back_without_waiting_for_its_session(apache, topic, services, db):
    """The session outlasts the test's patience, so a new member would wait for the killed one in vain."""
    apache.create(topic)
    source = kafka(apache, topic, options={"group_instance_id": "one", "session_timeout_ms": 200_000})
    for count in (1, 2):
        apache.send(topic, messages("a", [1.0], count))
        service = services.start(db, kafka=source).ready()
        service.until(lambda count=count: handled(db) == count, "the message")
        service.kill()
