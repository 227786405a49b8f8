"""The files in deploy/, with a real Prometheus and Alertmanager."""

import json
import re
import subprocess

import yaml

from support.data import ROOT, bubbly, messages
from support.servers import Server, free_port, program
from support.service import http, kafka

DEPLOY = ROOT / "deploy"


def test_the_rules_pass_their_own_tests():
    for arguments in (["test", "rules", "rules_test.yml"], ["check", "config", "prometheus.yml"]):
        line = [program("promtool", "prometheus"), *arguments]
        done = subprocess.run(line, cwd=DEPLOY / "prometheus", capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def _web(port):
    return [f"--web.listen-address=127.0.0.1:{port}", f"--web.external-url=http://127.0.0.1:{port}"]


def _alertmanager(folder, url):
    shipped = yaml.safe_load((DEPLOY / "prometheus" / "alertmanager.yml").read_text())
    port = free_port()
    shipped["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    for receiver in shipped["receivers"]:
        receiver["webhook_configs"][0]["url"] = url
    (folder / "am.yml").write_text(yaml.safe_dump(shipped))
    options = ["--config.file=am.yml", "--storage.path=am", "--cluster.listen-address="]
    return Server(folder, [program("prometheus-alertmanager"), *options, *_web(port)], port)


def _prometheus(folder, alertmanager, target):
    shipped = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    port = free_port()
    shipped["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    shipped["rule_files"] = [str(DEPLOY / "prometheus" / "rules.yml")]
    shipped["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    shipped["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(shipped))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--rules.alert.resend-delay=1s"]
    return Server(folder, [program("prometheus"), *options, *_web(port)], port)


def test_a_compressed_message_from_kcat_fires_and_resolves(apache, topic, services, receiver, tmp_path):
    name = 'a "b" \\ é'
    payloads = messages(name, bubbly())

    def publish(part):
        line = [program("kcat"), "-P", "-b", apache.address, "-t", topic, "-z", "gzip", "-k", "key"]
        subprocess.run(line, input=b"\n".join(part) + b"\n", check=True, timeout=60)

    def episodes(status, route="channel"):
        groups = [group for group in receiver.taken if group["receiver"] == route]
        return [alert["labels"] for group in groups for alert in group["alerts"] if alert["status"] == status]

    apache.create(topic)
    service = services.start(f"sqlite:///{tmp_path}/a.db", kafka=kafka(apache, topic))
    with (
        _alertmanager(tmp_path, receiver.url) as alertmanager,
        _prometheus(tmp_path, alertmanager.address, f"127.0.0.1:{service.port}") as prometheus,
    ):
        publish(payloads[:90])
        service.until(lambda: episodes("firing"), "the firing alert")
        labels = {"alertname": "BubblewatchEpisode", "series": name, "direction": "up", "severity": "watch"}
        assert (episodes("firing")[0], episodes("resolved")) == (labels, [])
        assert episodes("firing", "pager") == []
        publish(payloads[90:99])
        service.until(lambda: episodes("firing", "pager"), "the page")
        assert episodes("firing", "pager")[0] == {"alertname": "BubblewatchWarning", "series": name, "severity": "page"}
        publish(payloads[99:])
        service.until(lambda: labels in episodes("resolved"), "the resolution")

        text = service.get("/metrics").text
        dashboard = (DEPLOY / "grafana" / "dashboard.json").read_text()
        subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), check=True)
        used = re.findall(r"bubblewatch_\w+", dashboard + (DEPLOY / "prometheus" / "rules.yml").read_text())
        assert {metric for metric in used if metric not in text} == set()
        for target in (target for panel in json.loads(dashboard)["panels"] for target in panel["targets"]):
            answer = http.get(f"http://{prometheus.address}/api/v1/query", params={"query": target["expr"]})
            assert answer.json()["status"] == "success"
