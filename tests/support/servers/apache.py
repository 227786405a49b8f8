"""Apache Kafka 4, from the jars that `make kafka-jars` fetches."""

import base64
import os
import shutil
import subprocess
import uuid
from pathlib import Path

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from support.data import ROOT
from support.servers import Cluster, Server, free_port, listening, program, wait_for

JARS = Path(os.environ.get("BUBBLEWATCH_TEST_KAFKA_JARS") or ROOT / "build" / "kafka" / "jars")
NEEDS_APACHE = "needs Apache Kafka"  # every such skip starts with these words
USER = "desk"
PASSWORD = "open-sesame"
# A short-lived server starts in half the time without the optimising compiler.
QUICK_START = ("-Xmx384m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")
FULL_SPEED = ("-Xmx1g",)

_SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL",
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.min.isr": 1,
    # The rest shorten Kafka's own waits.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
    "log.cleaner.backoff.ms": 200,
    "log.cleaner.dedupe.buffer.size": 4_000_000,
    "log.initial.task.delay.ms": 500,
    "log.retention.check.interval.ms": 500,
}


def why_missing():
    """Why Apache Kafka cannot run here, or None if it can."""
    if not shutil.which("java"):
        return "Java 17 is not on the PATH"
    if not list(JARS.glob("kafka_2.13-*.jar")):
        return "its jars are not here; `make kafka-jars` fetches them with Maven"
    return None


def java(*arguments, options=QUICK_START):
    if reason := why_missing():
        pytest.skip(f"{NEEDS_APACHE}: {reason}")
    return ["java", *options, "-Djava.net.preferIPv4Stack=true", "-cp", f"{JARS}/*", *map(str, arguments)]


def write_properties(path, values):
    path.write_text("".join(f"{name}={value}\n" for name, value in values.items()))
    return path


class Node(Server):
    """One process, which is both a broker and a controller."""

    def __init__(self, folder, number, java_options):
        folder.mkdir(parents=True)
        super().__init__(folder)
        self.number = number
        self.controller_address = f"127.0.0.1:{free_port()}"
        self.listeners = {"PLAINTEXT": self.address}
        self.data = folder / "data"
        self._java_options = java_options

    def format(self, cluster_id, settings, *arguments):
        listeners = ",".join(f"{name}://{address}" for name, address in self.listeners.items())
        own = {
            "node.id": self.number,
            "listeners": f"{listeners},CONTROLLER://{self.controller_address}",
            "advertised.listeners": listeners,
        }
        path = write_properties(self.folder / "kafka.properties", own | settings | {"log.dirs": self.data})
        line = java("kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "--config", path, *arguments)
        done = subprocess.run(line, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr

    def command(self):
        return java("kafka.Kafka", self.folder / "kafka.properties", options=self._java_options)


class Apache(Cluster):
    """A cluster of one broker or more."""

    def __init__(self, folder, brokers=1, java_options=QUICK_START):
        self.folder = Path(folder) / f"kafka-{uuid.uuid4().hex[:8]}"
        self.nodes = [Node(self.folder / f"node-{number}", number, java_options) for number in range(brokers)]
        super().__init__(",".join(node.address for node in self.nodes))
        self.replicas = brokers

    def _format(self, settings=None, *arguments):
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        shape = {
            "controller.quorum.voters": ",".join(f"{node.number}@{node.controller_address}" for node in self.nodes),
            "offsets.topic.replication.factor": self.replicas,
            "transaction.state.log.replication.factor": self.replicas,
            "min.insync.replicas": min(2, self.replicas),
        }
        for node in self.nodes:
            node.format(cluster_id, _SETTINGS | shape | (settings or {}), *arguments)

    def __enter__(self):
        self._format()
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        # A broker listens only once a majority of the controllers runs.
        for node in self.nodes:
            node.launch()
        for node in self.nodes:
            node.wait_until_listening()

    def stop(self):
        for node in self.nodes:
            node.stop()

    def kill(self):
        for node in self.nodes:
            node.kill()

    def create(self, topic, partitions=1, configs=None):
        super().create(topic, partitions, configs)
        self.admin("wait_for_topics", [topic], 60_000)

    def delete(self, topic):
        self.admin("delete_topics", [topic])
        wait_for(lambda: topic not in self.admin("list_topics"), "the topic to go")

    def partitions(self, topic):
        (description,) = self.admin("describe_topics", [topic])
        return sorted(description["partitions"], key=lambda partition: partition["partition_index"])

    def leader(self, topic, partition=0):
        return self.nodes[self.partitions(topic)[partition]["leader_id"]]

    def is_in_sync(self, topic):
        if not all(listening(node.port) for node in self.nodes):
            return False
        return all(len(partition["isr_nodes"]) == self.replicas for partition in self.partitions(topic))

    def log_size(self, topic):
        """The bytes of its first partition."""
        try:
            return sum(path.stat().st_size for path in (self.nodes[0].data / f"{topic}-0").glob("*.log"))
        except FileNotFoundError:  # the cleaner has just replaced a segment
            return self.log_size(topic)


class SecureApache(Apache):
    """One broker that also listens for TLS with a client certificate, and for SASL inside TLS.

    Anyone may do anything, until a test adds an ACL.
    """

    def __init__(self, folder):
        super().__init__(folder)
        self.certificate = self.folder / "certificate.pem"
        self.key = self.folder / "key.pem"
        self.listeners = self.nodes[0].listeners
        self.listeners["SSL"] = f"127.0.0.1:{free_port()}"
        self.listeners["SASL_SSL"] = f"127.0.0.1:{free_port()}"

    def _format(self):
        subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        files = ["-keyout", self.key, "-out", self.certificate]
        line = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files, *subject]
        subprocess.run(line, check=True, capture_output=True)
        key_store = self.folder / "key-store.pem"
        key_store.write_text(self.key.read_text() + self.certificate.read_text())
        security = "org.apache.kafka.common.security"
        logins = {
            "PLAIN": f'{security}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";',
            "SCRAM-SHA-256": f"{security}.scram.ScramLoginModule required;",
            "SCRAM-SHA-512": f"{security}.scram.ScramLoginModule required;",
            # Kafka's own validator for tests, which takes unsigned tokens that have not expired.
            "OAUTHBEARER": f'{security}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="x";',
        }
        settings = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": key_store,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(logins),
        }
        for mechanism, module in logins.items():
            settings[f"listener.name.sasl_ssl.{mechanism.lower()}.sasl.jaas.config"] = module
        users = [f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
        super()._format(settings, *users)

    def allow(self, kind, name, *operations, user="ANONYMOUS"):
        """Once a topic or group has an ACL, everything else on it is denied."""
        resource = ResourcePattern(ResourceType[kind], name)
        acls = [ACL(f"User:{user}", "*", ACLOperation[one], ACLPermissionType.ALLOW, resource) for one in operations]
        assert self.admin("create_acls", acls)["failed"] == []
