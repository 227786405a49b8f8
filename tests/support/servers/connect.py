"""Kafka's companions: a Connect worker with Debezium's PostgreSQL connector, and Apicurio's schema registry."""

from support.servers import Server, wait_for
from support.servers.apache import JARS, java, write_properties
from support.service import http

_JSON = "org.apache.kafka.connect.json.JsonConverter"


class Connect(Server):
    def __init__(self, folder, broker):
        super().__init__(folder)
        self._broker = broker
        self._connectors = f"http://{self.address}/connectors"

    def command(self):
        settings = {
            "bootstrap.servers": self._broker.address,
            "listeners": f"http://{self.address}",
            "key.converter": _JSON,
            "value.converter": _JSON,
            "offset.storage.file.filename": self.folder / "offsets",
            "offset.flush.interval.ms": 1000,
            "plugin.discovery": "service_load",  # scanning every jar takes many seconds
        }
        path = write_properties(self.folder / "connect.properties", settings)
        return java("org.apache.kafka.connect.cli.ConnectStandalone", path)

    def add(self, name, config):
        wait_for(lambda: http.get(self._connectors).status_code == 200, "Connect's REST API")
        answer = http.post(self._connectors, json={"name": name, "config": config})
        assert answer.status_code == 201, answer.text

    def remove(self, name):
        http.delete(f"{self._connectors}/{name}")

    def check(self, name):
        """Fail with the connector's own error, rather than wait for messages that cannot come."""
        for task in http.get(f"{self._connectors}/{name}/status").json().get("tasks", []):
            assert task["state"] != "FAILED", task["trace"]


class Apicurio(Server):
    @property
    def url(self):
        """Of its Confluent-compatible API."""
        return f"http://{self.address}/apis/ccompat/v6"

    def command(self):
        address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self.port}"]
        return java(*address, "-jar", JARS / "apicurio" / "apicurio-registry-app-2.3.1.Final-runner.jar")

    def wait_until_listening(self):
        super().wait_until_listening()
        wait_for(lambda: http.get(f"{self.url}/subjects").status_code == 200, "the registry's storage")
