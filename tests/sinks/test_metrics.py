"""The metrics, and the files in deploy/ with a real Prometheus and Alertmanager."""

import json
import re
import subprocess
from contextlib import closing
from datetime import UTC, datetime

import pytest
import yaml

from bubblewatch.core.records.write_batch import SILENT_AFTER
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.reads import desk, queries
from bubblewatch.sinks.store.sql import run
from bubblewatch.sources.kafka.decode import native
from support.data import ROOT, bubbly, message, messages
from support.feed import Feed
from support.servers import Server, free_port, program
from support.service import http, kafka

DEPLOY = ROOT / "deploy"


def _reverse_the_stored_settings(database):
    """Store each series' settings with their keys in reverse, after a nested key that is also called `frequency`."""
    with database.writing() as connection:
        for name, settings in run(connection, "SELECT name, settings FROM series").all():
            reordered = {"join": {"frequency": "annual"}}
            for key, value in reversed(json.loads(settings).items()):
                reordered.setdefault(key, value)
            sql = "UPDATE series SET settings = :settings WHERE name = :name"
            run(connection, sql, settings=json.dumps(reordered), name=name)


def test_the_frequency_is_found_whatever_the_order_of_the_stored_settings(db):
    sections = {frequency: {"frequency": frequency} for frequency in SILENT_AFTER}
    with closing(Feed(db, sections=sections)) as feed:
        database = feed.store.database
        feed.send([message(frequency, "2020-01-01", 1.0) for frequency in SILENT_AFTER])
        feed.send([message("monthly", "2020-06-01", 1.0)])  # which raises a notice of the gap
        _reverse_the_stored_settings(database)

        registry = Metrics(database, []).registry
        for frequency, days in SILENT_AFTER.items():
            labels = {"series": frequency}
            received_at = registry.get_sample_value("bubblewatch_last_received_timestamp_seconds", labels)
            silent_at = registry.get_sample_value("bubblewatch_silent_after_timestamp_seconds", labels)
            assert silent_at - received_at == pytest.approx(86_400 * days)

        # A monthly series' notice is still news after two months, and no longer after four.
        for days_late, expected_kinds in ((60, ["gap"]), (120, [])):
            raised_at = datetime(2020, 6, 1, tzinfo=UTC).timestamp() + 86_400 * days_late
            with database.writing() as connection:
                run(connection, "UPDATE notices SET raised_at = :raised_at", raised_at=raised_at)
                events = desk.changes(connection, desk.SeriesFilter(), "2020-07-01", 0, 10)
            assert [event.kind for event in events] == expected_kinds


def test_a_commit_returns_only_new_notices_to_be_counted_and_leaves_its_batch_alone(db):
    with closing(Feed(db)) as feed:
        feed.send([message("a", month, 1.0) for month in (0, 1, 5)])
        with feed.store.database.reading() as connection:
            (old_gap,) = queries.notices(connection)
        # The revision finds the old gap again, and the new observation leaves a second gap.
        observations = [native.read(message("a", month, 1.01), None) for month in (0, 9)]
        feed.engine.process("test", observations, {})
        batch = feed.engine.flush()
        notices_before = list(batch.notices)
        committed = feed.store.commit(batch)
    assert batch.notices == notices_before
    assert [notice.id == old_gap.id for notice in batch.notices] == [True, False]
    assert committed.notices == batch.notices[1:]
    assert committed.revisions == batch.revisions


def test_the_rules_pass_their_own_tests():
    for arguments in (["test", "rules", "rules_test.yml"], ["check", "config", "prometheus.yml"]):
        line = [program("promtool", "prometheus"), *arguments]
        done = subprocess.run(line, cwd=DEPLOY / "prometheus", capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def _web_options(port):
    return [f"--web.listen-address=127.0.0.1:{port}", f"--web.external-url=http://127.0.0.1:{port}"]


def _alertmanager(folder, url):
    shipped = yaml.safe_load((DEPLOY / "prometheus" / "alertmanager.yml").read_text())
    port = free_port()
    shipped["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    for receiver in shipped["receivers"]:
        receiver["webhook_configs"][0]["url"] = url
    (folder / "am.yml").write_text(yaml.safe_dump(shipped))
    options = ["--config.file=am.yml", "--storage.path=am", "--cluster.listen-address="]
    return Server(folder, [program("prometheus-alertmanager"), *options, *_web_options(port)], port)


def _prometheus(folder, alertmanager, target):
    shipped = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    port = free_port()
    shipped["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    shipped["rule_files"] = [str(DEPLOY / "prometheus" / "rules.yml")]
    shipped["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    shipped["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(shipped))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--rules.alert.resend-delay=1s"]
    return Server(folder, [program("prometheus"), *options, *_web_options(port)], port)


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
        assert episodes("firing")[0] == labels
        assert episodes("resolved") == []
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
        for panel in json.loads(dashboard)["panels"]:
            for target in panel["targets"]:
                answer = http.get(f"http://{prometheus.address}/api/v1/query", params={"query": target["expr"]})
                assert answer.json()["status"] == "success"
