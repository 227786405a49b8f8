"""From the outbox to receivers, through the running service."""

import hashlib
import hmac
import json
import math
import signal
from contextlib import closing
from datetime import date, timedelta
from itertools import pairwise

import pandas as pd
import pytest

from bubblewatch.sinks.store import outbox
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sinks.store.routing import Subscription
from support.data import bubbly, message, messages, price_file
from support.feed import Feed
from support.servers import free_port
from support.servers.receiver import Receiver
from support.service import as_json, command, query, refusal, write_config

THREE_BUBBLES = ((50, 75), (110, 135), (170, 195))
SEND_HISTORY = {"delivery": {"backfill": True}}


def test_a_failing_receiver_gets_every_alert_in_order_and_delays_no_other(services, db, receiver, tmp_path):
    receiver.script = ["hang", 500, 429, "drip", 502]
    with Receiver() as healthy:
        hooks = [{"url": receiver.url, "timeout_seconds": 1}, {"url": healthy.url}]
        files = {"paths": [price_file(tmp_path, bubbly(0, 220, THREE_BUBBLES))]}
        service = services.start(db, files=files, webhooks=hooks, **SEND_HISTORY)
        service.until(lambda: receiver.taken and not query(db, "SELECT 1 FROM outbox"), "the deliveries")
    expected = as_json("alerts", "--db", db)["alerts"]
    assert len(expected) >= 6
    assert receiver.taken == healthy.taken == expected
    assert healthy.requests[-1].at < receiver.requests[3].at
    assert {request.headers["Idempotency-Key"] for request in receiver.requests[:6]} == {expected[0]["id"]}
    pauses = [later.at - earlier.at for earlier, later in pairwise(receiver.requests) if earlier.reply == 429]
    assert pauses[0] >= 2  # its Retry-After
    assert service.metrics()["deliveries_total", "failed", "webhook-1"] == 5
    assert service.metrics()["outbox_backlog", "webhook-1"] == 0


def test_signed_and_slack_messages(services, receiver, tmp_path):
    with Receiver() as slack:
        hooks = [{"url": receiver.url, "headers": {"X-Team": "risk"}}, {"url": slack.url, "format": "slack"}]
        files = {"paths": [price_file(tmp_path, bubbly()[:98])], "series": "<!channel> & co"}
        http = {"public_url": "https://desk.example.com"}
        secret = {"BUBBLEWATCH_WEBHOOKS__0__SECRET": "open sesame"}
        services.once(f"sqlite:///{tmp_path}/a.db", files=files, webhooks=hooks, environment=secret, http=http)
    (request,) = receiver.requests
    signature = hmac.new(b"open sesame", request.body, hashlib.sha256).hexdigest()
    assert (request.headers["X-Bubblewatch-Signature"], request.headers["X-Team"]) == (f"sha256={signature}", "risk")
    alert = json.loads(request.body)
    rest = f" has been in an explosive rise since {alert['started']}, and is graded watch."
    rest += alert["message"].partition(rest)[2]
    assert f" It has risen by {alert['rise']:.0%} since {alert['rise_since']}." in rest
    assert f"BSADF {alert['bsadf']:.2f} against a threshold of {alert['threshold']:.2f}" in rest
    assert alert["message"] == "<!channel> & co" + rest
    assert alert["url"] == "https://desk.example.com/series?name=%3C%21channel%3E%20%26%20co"
    (body,) = slack.taken
    assert (body["text"], body["mrkdwn"]) == ("&lt;!channel&gt; &amp; co" + rest, False)
    header, lead, facts, link = body["blocks"]
    assert header["text"] == {"type": "plain_text", "text": "&lt;!channel&gt; &amp; co: watch", "emoji": False}
    assert lead["text"]["text"].endswith("explosive rise since Dec 1986, and is graded watch.")
    assert {field["type"] for field in facts["fields"]} == {"plain_text"}
    assert link["elements"][0]["text"] == f"<{alert['url']}|Open in bubblewatch>"


def test_backfill_pages_only_the_open_episode_and_later_its_end(services, db, receiver, tmp_path):
    prices = bubbly(0, 220, THREE_BUBBLES)
    service = services.start(
        db, files={"paths": [price_file(tmp_path, prices[:193])]}, webhooks=[{"url": receiver.url}]
    )
    service.until(lambda: receiver.taken, "the open episode")
    *history, latest = as_json("alerts", "--db", db)["alerts"]
    assert len(history) >= 4
    assert receiver.taken == [latest]
    price_file(tmp_path, prices)
    service.until(lambda: len(receiver.taken) == 2, "its end")
    assert (receiver.taken[1]["kind"], receiver.taken[1]["started"]) == ("end", latest["started"])


def test_a_recent_episode_pages_even_if_it_is_over_by_the_time_it_is_read(services, receiver, tmp_path):
    prices = bubbly(0, 100, ((96, 99),))
    db = f"sqlite:///{tmp_path}/a.db"
    prices[96:99] *= [1.05, 1.15, 1.4]
    days = pd.Index([date.today() - timedelta(days=99 - i) for i in range(100)], name="date")
    settings = {
        "files": {"paths": ["p.csv"]},
        "webhooks": [{"url": receiver.url}],
        "defaults": {"confirm": 1, "release": 1},
    }
    for length in (95, 100):
        pd.Series(prices, days, name="price")[:length].to_csv(tmp_path / "p.csv")
        services.once(db, **settings)
    assert [alert["kind"] for alert in receiver.taken] == ["onset", "end"]


def test_undelivered_alerts_wait_for_the_next_run_and_no_secret_leaks(services, receiver, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    files = {"paths": [price_file(tmp_path, bubbly()[:98])]}
    dead = {"url": f"http://user:hunter2@127.0.0.1:{free_port()}/hunter2?key=hunter2", "secret": "hunter2"}
    failed = services.once(db, status=1, files=files, webhooks=[dead], log={"level": "debug"})
    assert "1 for webhook-1" in failed.log
    assert "hunter2" not in failed.log + str(query(db, "SELECT * FROM outbox")) + str(as_json("status", "--db", db))
    assert "not in this configuration" in services.once(db, files=files).log
    services.once(db, files=files, webhooks=[{"url": receiver.url}])
    assert len(receiver.taken) == 1


def test_a_database_that_is_down_at_the_start_shows_without_its_password(services, tmp_path):
    db = f"postgresql://someone:hunter2@127.0.0.1:{free_port()}/prices"
    service = services.start(db, files={"paths": ["*.csv"]}, log={"format": "text"})
    service.until(lambda: "database:" in service.get("/readyz").text, "the outage")
    assert service.get("/").status_code == 503
    assert "hunter2" not in "".join(service.get(path).text for path in ("/", "/readyz", "/metrics")) + service.log
    assert " error database: " in service.log
    service.process.send_signal(signal.SIGINT)
    assert service.process.wait(60) == 0


def test_a_replay_into_the_services_database_ends_an_episode_that_was_paged(services, receiver, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    hooks = [{"url": receiver.url}]
    services.once(db, files={"paths": [price_file(tmp_path, bubbly()[:98])]}, webhooks=hooks)
    as_json("replay", price_file(tmp_path), "--series", "prices", "--db", db)
    services.once(db, files={"paths": ["*.csv"]}, webhooks=hooks)
    assert [alert["kind"] for alert in receiver.taken] == ["onset", "end"]


def test_a_refused_alert_is_parked_blocks_no_other_and_can_be_retried(services, db, receiver, tmp_path):
    receiver.script = [410]
    files = {"paths": [price_file(tmp_path, bubbly(0, 220, THREE_BUBBLES))]}
    refused = services.once(db, status=1, files=files, webhooks=[{"url": receiver.url}], **SEND_HISTORY)
    assert "bubblewatch retry" in refused.log
    alerts = as_json("alerts", "--db", db)["alerts"]
    (backlog,) = as_json("status", "--db", db)["outbox"]
    assert receiver.taken == alerts[1:]
    assert backlog["waiting"] == 0
    assert backlog["parked"] == 1
    assert backlog["error"] == "HTTP 410"
    assert as_json("retry", "--db", db, "--receiver", "other") == {"queued": 0}
    assert as_json("retry", "--db", db) == {"queued": 1}
    services.once(db, files=files, webhooks=[{"url": receiver.url}])
    assert receiver.taken == alerts[1:] + alerts


def test_teams_and_pagerduty(services, receiver, tmp_path):
    name = "[a](http://x) *" + "é" * 180
    events = ["onset", "escalation", "end"]
    db = f"sqlite:///{tmp_path}/a.db"
    with Receiver() as pager:
        duty = {"url": pager.url, "format": "pagerduty", "routing_key": "k" * 32, "events": events}
        files = {"paths": [price_file(tmp_path)], "series": name}
        hooks = [{"url": receiver.url, "format": "teams"}, duty]
        services.once(db, files=files, webhooks=hooks, **SEND_HISTORY)
    cards = [card["attachments"][0]["content"]["body"] for card in receiver.taken]
    assert [card[0]["inlines"][0]["text"] for card in cards] == [f"{name}: watch", f"{name}: ended"] * 2
    assert all(name in card[1]["inlines"][0]["text"] for card in cards)
    assert {run["type"] for card in cards for block in card for run in block["inlines"]} == {"TextRun"}  # no Markdown
    assert min(later.at - earlier.at for earlier, later in pairwise(receiver.requests)) >= 0.25
    steps = [(body["event_action"], body.get("payload", {}).get("severity")) for body in pager.taken]
    assert steps[-3:] == [("trigger", "warning"), ("trigger", "critical"), ("resolve", None)]
    assert {(body["routing_key"], len(body["dedup_key"])) for body in pager.taken} == {("k" * 32, 32)}
    keys = [body["dedup_key"] for body in pager.taken]
    assert len(set(keys[-3:])) == 1
    assert len(set(keys)) == steps.count(("resolve", None)) == 2  # one for each episode


@pytest.mark.parametrize("scheme", ["socks5", "socks4"])
def test_a_socks_proxy_is_used_or_refused_in_one_line(scheme, tmp_path, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://u:hunter2@127.0.0.1:1")
    config = write_config(tmp_path / "c.toml", files={"paths": "a"}, webhooks=[{"url": "http://127.0.0.1:1"}])
    arguments = ["run", "--check", "--config", config]
    if scheme == "socks5":
        assert command(*arguments).status == 0
    else:
        complaint = refusal(*arguments)
        assert "ALL_PROXY" in complaint
        assert "hunter2" not in complaint


def test_news_overtakes_the_history_of_other_series(db):
    prices = bubbly()[:84]
    days = pd.date_range(end=date.today(), periods=len(prices), freq="MS").strftime("%Y-%m-%d")
    with closing(Feed(db, receivers={"hook": ["onset"]})) as feed:
        feed.send([payload for name in "abc" for payload in messages(name, prices)])
        released = outbox.release(
            feed.store.database, SourceFilter(("test",)), math.inf, math.inf, {"hook": Subscription(["onset"])}
        )
        assert released == 3
        for day, price in zip(days, prices, strict=True):
            feed.send([message("today", day, price)])
        order = [outbox.lease(feed.store.database, "hook", 60).event.series for _ in range(2)]
    assert order[0] == "today" != order[1]
