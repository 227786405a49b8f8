import json

import pytest

from support.data import messages, price_file
from support.receiver import Receiver
from support.sasl import Door
from support.servers import Tansu
from support.service import command, handled, kafka, refusal, write_config


def test_a_static_member_becomes_ready(durable_broker, topic, services, tmp_path):
    durable_broker.create(topic)
    durable_broker.send(topic, messages("a", [1.0]))
    db, source = f"sqlite:///{tmp_path}/a.db", kafka(durable_broker, topic, options={"group_instance_id": "one"})
    services.start(db, kafka=source).ready().until(lambda: handled(db) == 1, "the message")


@pytest.mark.parametrize("mechanism", ["PLAIN", "OAUTHBEARER"])
def test_a_login_works_and_a_wrong_one_is_named(mechanism, topic, services, tmp_path):
    broker, db = Tansu(tmp_path), f"sqlite:///{tmp_path}/a.db"

    def source(secret):
        identity.body = json.dumps({"access_token": secret, "expires_in": 3600}).encode()
        oauth = {
            "sasl_oauth_token_url": identity.url,
            "sasl_oauth_client_id": "me",
            "sasl_oauth_client_secret": "hunter2",
        }
        own = {"sasl_plain_username": "me", "sasl_plain_password": secret} if mechanism == "PLAIN" else oauth
        return kafka(
            broker,
            topic,
            options={"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": mechanism, "bootstrap_timeout_ms": 4000}
            | own,
        )

    with Door(broker.port, b"sesame") as door, Receiver() as identity:
        broker.address = door.address
        with broker:
            config = write_config(tmp_path / "c.toml", kafka=source("sesame"))
            assert command("publish", price_file(tmp_path), "--config", config).status == 0
            services.once(db, kafka=source("sesame"))
            log = services.once(db, status=1, kafka=source("hunter2")).log
    assert handled(db) == 160 and "authentication at" in log and "cannot reach" not in log and "hunter2" not in log
    assert all(request.body == b"grant_type=client_credentials" for request in identity.requests)


@pytest.mark.parametrize(
    ("mechanism", "words"),
    [("AWS_MSK_IAM", "'.[msk]'"), ("GSSAPI", "'.[kerberos]'"), ("OAUTHBEARER", "exactly one of")],
)
def test_a_login_that_lacks_something_says_what(mechanism, words, tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    source = {"bootstrap_servers": "127.0.0.1:1", "options": {"sasl_mechanism": mechanism}}
    assert words in refusal("run", "--check", "--config", write_config(tmp_path / "c.toml", kafka=source))
