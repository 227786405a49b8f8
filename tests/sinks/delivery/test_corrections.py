"""What receivers are told when a revision withdraws something, and what they may answer."""

import numpy as np
import pytest

from support.data import bubbly, price_file
from support.servers.receiver import Receiver
from support.service import as_json, query

CALM = bubbly(bubbles=())[:60]
EVERYTHING = ["onset", "escalation", "collapse", "end", "jump", "correction"]


def _runner(services, db, tmp_path, hooks):
    def run(prices, status=0):
        files = {"paths": [price_file(tmp_path, prices)]}
        return services.once(db, status, files=files, webhooks=hooks, delivery={"backfill": True})

    return run


def _pagerduty(receiver):
    return {"url": receiver.url, "format": "pagerduty", "routing_key": "k" * 32, "events": EVERYTHING}


def _open_incidents(pager):
    latest = {body["dedup_key"]: body["event_action"] for body in pager.taken}
    return [key for key, action in latest.items() if action == "trigger"]


def test_a_corrected_typo_withdraws_all_that_it_sent(services, db, receiver, tmp_path):
    with Receiver() as plain, Receiver() as pager:
        hooks = [{"url": receiver.url, "events": EVERYTHING}, {"url": plain.url}, _pagerduty(pager)]
        run = _runner(services, db, tmp_path, hooks)
        run(CALM[:-1])
        earlier_count = len(receiver.taken)
        run([*CALM[:-1], CALM[-1] / 10])
        wrong = {event["id"]: event["kind"] for event in receiver.taken[earlier_count:]}
        assert "jump" in wrong.values()
        assert _open_incidents(pager) != []
        run(CALM)
        run(CALM * np.where(np.arange(60) == 58, 1.001, 1))
    corrections = [event for event in receiver.taken if event["kind"] == "correction"]
    assert sorted(event["withdraws"] for event in corrections) == sorted(wrong)
    assert all("was corrected" in event["message"] for event in corrections)
    assert query(db, "SELECT kind FROM notices") == [("correction",)] * len(wrong)
    assert {event["kind"] for event in plain.taken} <= {"onset", "end"}
    assert _open_incidents(pager) == []


@pytest.mark.database("sqlite")
def test_a_false_onset_and_a_false_end_are_withdrawn_and_a_true_episode_is_not(services, db, receiver, tmp_path):
    def withdrawn_kinds():
        kinds = {event["id"]: event["kind"] for event in receiver.taken}
        return [kinds[event["withdraws"]] for event in receiver.taken if event["kind"] == "correction"]

    run = _runner(services, db, tmp_path, [{"url": receiver.url, "events": ["onset", "end", "correction"]}])
    rising = bubbly(0, 104, [(70, 104)])
    run(bubbly()[:104])
    run(rising)
    assert withdrawn_kinds() == ["end"]
    run(rising * np.where(np.arange(104) == 75, 1.002, 1))
    assert withdrawn_kinds() == ["end"]
    run(bubbly(0, 104, ()))
    assert withdrawn_kinds()[1:] == ["onset", "onset"]  # the first one, and the one after the false end


@pytest.mark.database("sqlite")
def test_nothing_is_withdrawn_that_nobody_was_sent(services, db, receiver, tmp_path):
    run = _runner(services, db, tmp_path, [{"url": receiver.url, "events": ["gap", "correction"]}])
    run([*CALM[:-1], CALM[-1] / 10])
    run(CALM)
    assert receiver.taken == query(db, "SELECT 1 FROM notices") == []


@pytest.mark.database("sqlite")
def test_a_revision_inside_an_ended_episode_reopens_no_incident(services, db, receiver, tmp_path):
    with Receiver() as pager:
        run = _runner(services, db, tmp_path, [{"url": receiver.url, "events": EVERYTHING}, _pagerduty(pager)])
        prices = bubbly(0, 160, [(70, 92), (120, 160)])
        run(prices[:110])
        assert "escalation" not in [event["kind"] for event in receiver.taken]
        prices[89:92] *= [1.2, 1.5, 1.9]
        run(prices[:110])
        assert "escalation" in [event["kind"] for event in receiver.taken]
        assert [body for body in pager.taken if body.get("payload", {}).get("class") == "escalation"] == []
        run(prices)
    onset = as_json("alerts", "--db", db)["alerts"][-1]
    assert onset["kind"] == "onset"
    assert onset["id"] in _open_incidents(pager)


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_303_is_a_delivery_and_any_other_redirect_is_parked(services, db, receiver, tmp_path, status):
    receiver.script = [status]
    _runner(services, db, tmp_path, [{"url": receiver.url}])(bubbly(), status=0 if status == 303 else 1)
    assert len(receiver.requests) == len(as_json("alerts", "--db", db)["alerts"]) > 1
    parked = [(row["parked"], row["error"]) for row in as_json("status", "--db", db)["outbox"]]
    cause = f"HTTP {status}, a redirect: set the webhook's url to its new address"
    assert parked == ([] if status == 303 else [(1, cause)])
