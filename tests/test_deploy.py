"""The container files, as far as they can be run without a container engine."""

import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from bubblewatch.service import config
from support.data import ROOT, messages, price_file
from support.servers import Cluster, free_port
from support.servers.apache import QUICK_START, Node
from support.service import handled, kafka, write_config

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
IMAGE_ENVIRONMENT = dict(re.findall(r"^ENV (\w+)=(.*)", DOCKERFILE, re.M))


def test_the_image_listens_on_its_exposed_port_unless_the_configuration_says_otherwise(tmp_path):
    (port,) = re.findall(r"^EXPOSE (\d+)", DOCKERFILE, re.M)
    assert config.load(DEPLOY / "bubblewatch.toml", IMAGE_ENVIRONMENT).http.listen == f"0.0.0.0:{port}"
    own = write_config(tmp_path / "c.toml", files={"paths": ["a.csv"]}, http={"listen": "off"})
    assert config.load(own, IMAGE_ENVIRONMENT).http.listen == "off"


@pytest.mark.database("sqlite")
def test_the_health_check_asks_the_service_and_not_the_proxy(services, db, web, tmp_path):
    service = services.start(db, files={"paths": [price_file(tmp_path)]}).ready()
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.M)[1])
    line = [sys.executable, *(argument.replace("9464", str(service.port)) for argument in arguments)]
    environment = os.environ | {"HTTP_PROXY": web.url, "http_proxy": web.url, "NO_PROXY": "", "no_proxy": ""}

    def is_healthy():
        return subprocess.run(line, env=environment, capture_output=True).returncode == 0

    assert is_healthy()
    web.default = 200, {}, b"ok"
    service.stop()
    assert not is_healthy()
    assert web.requests == []


def test_the_compose_file_configures_a_valid_service_and_publishes_on_loopback_only():
    loaded = config.load(DEPLOY / "bubblewatch.toml", COMPOSE["bubblewatch"]["environment"])
    assert f"://{loaded.kafka.bootstrap_servers}" in COMPOSE["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert all(port.startswith("127.0.0.1:") for service in COMPOSE.values() for port in service.get("ports", []))


def test_the_compose_file_names_the_kafka_that_the_tests_run():
    (version,) = re.findall(r"<kafka.version>(.*)<", (ROOT / "tests" / "servers" / "pom.xml").read_text())
    assert COMPOSE["kafka"]["image"] == f"apache/kafka:{version}"


@pytest.mark.database("sqlite")
def test_the_compose_files_broker_settings_start_a_broker_that_the_service_can_read(topic, services, db, tmp_path):
    """The image turns each KAFKA_A_B into the setting a.b. Only the addresses and the folder are changed here."""
    node = Node(tmp_path / "kafka", 1, QUICK_START)
    ports = {"19092": node.port, "9092": free_port(), "9093": free_port()}
    settings = {}
    for name, value in COMPOSE["kafka"]["environment"].items():
        local = re.sub(r"[\w.]*:(\d{4,5})", lambda found: f"127.0.0.1:{ports[found[1]]}", str(value))
        settings[name.removeprefix("KAFKA_").lower().replace("_", ".")] = local
    node.format("5L6g3nShT-eMCtK--X86sw", settings)
    with node:
        broker = Cluster(node.address)
        broker.create(topic)
        broker.send(topic, messages("a", [1.0, 2.0]))
        services.once(db, kafka=kafka(broker, topic))
    assert handled(db) == 2
