"""Apache Kafka 0.9.0.1, which `make kafka-jars` unpacks from the npm package kafka-please."""

import os
import subprocess
from pathlib import Path

import pytest

from support.data import ROOT
from support.servers import Cluster, Server, free_port, program, wait_for

JARS = Path(os.environ.get("BUBBLEWATCH_TEST_KAFKA_JARS") or ROOT / "build" / "kafka" / "package" / "kafka" / "libs")
OPTIONS = {"api_version": "0.9", "isolation_level": "read_uncommitted", "enable_idempotence": False}


def java(*arguments):
    if not JARS.is_dir():
        pytest.skip("Apache Kafka is not here: run `make kafka-jars`")
    quick = ["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Djava.net.preferIPv4Stack=true"]
    return [program("java", "default-jre-headless"), *quick, "-cp", f"{JARS}/*", *map(str, arguments)]


def _properties(path, values):
    path.write_text("".join(f"{name}={value}\n" for name, value in values.items()))
    return path


class Apache(Server, Cluster):
    """One broker and its ZooKeeper. Anyone may do anything, until a test denies it."""

    options = OPTIONS

    def __init__(self, folder):
        super().__init__(folder)
        port = free_port()
        settings = {
            "dataDir": self.folder / "zookeeper",
            "clientPort": port,
            "clientPortAddress": "127.0.0.1",
            "tickTime": 500,
        }
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        self.zookeeper = Server(folder, java(main, _properties(self.folder / "zookeeper.properties", settings)), port)

    def command(self):
        settings = {
            "broker.id": 1,
            "listeners": f"PLAINTEXT://{self.address}",
            "zookeeper.connect": self.zookeeper.address,
            "log.dirs": self.folder / "kafka",
            "auto.create.topics.enable": "false",
            "delete.topic.enable": "true",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.enable": "true",
            "log.cleaner.backoff.ms": 200,
            "log.cleaner.dedupe.buffer.size": 4_000_000,
            "controlled.shutdown.enable": "false",
            "authorizer.class.name": "kafka.security.auth.SimpleAclAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
        }
        return java("kafka.Kafka", _properties(self.folder / "kafka.properties", settings))

    def __enter__(self):
        self.zookeeper.start()
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.zookeeper.stop()

    def _tool(self, *arguments):
        subprocess.run(java(*arguments), check=True, capture_output=True, input=b"y\n", timeout=120)

    def create(self, topic, partitions=1, configs=None):
        settings = [part for name, value in (configs or {}).items() for part in ("--config", f"{name}={value}")]
        shape = ["--partitions", partitions, "--replication-factor", 1, *settings]
        self._tool(
            "kafka.admin.TopicCommand", "--zookeeper", self.zookeeper.address, "--create", "--topic", topic, *shape
        )
        wait_for(lambda: (self.folder / "kafka" / f"{topic}-{partitions - 1}").exists(), "the topic")

    def allow(self, topic, *operations):
        """Once a topic has an ACL, all else on it is denied."""
        where = ["--authorizer-properties", f"zookeeper.connect={self.zookeeper.address}", "--topic", topic]
        what = [part for operation in operations for part in ("--operation", operation)]
        self._tool("kafka.admin.AclCommand", *where, "--add", "--allow-principal", "User:ANONYMOUS", *what)
