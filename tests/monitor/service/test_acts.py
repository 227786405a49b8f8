"""Acknowledgements, comments and mutes: who may write them, and what they do to delivery."""

import re
import time
from base64 import b64encode
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import httpx
import pytest

from support.data import bubbly, messages, price_file
from support.feed import Feed, fed
from support.servers.receiver import Receiver
from support.service import as_json, command, handled, http, query, refusal, write_config

TOKENS = {"token": "read it", "write_token": "write it"}
WRITER = {"Authorization": "Bearer write it"}
READER = {"Authorization": "Bearer read it"}
LATER = str(date.today() + timedelta(30))
# This series is calm at 70 observations, a watch at 88, a warning at 98, and over at 104.
PRICES = bubbly()
ALL_KINDS = ["onset", "escalation", "end"]


def _writes(url):
    signed = {"series": "prices", "by": "ana", "note": "why"}
    return [
        ("POST", f"{url}/api/acks", {"json": signed}),
        ("POST", f"{url}/api/notes", {"json": signed}),
        ("POST", f"{url}/api/mutes", {"json": signed | {"until": LATER}}),
        ("DELETE", f"{url}/api/mutes/3", {}),
    ]


def _start(services, db, tmp_path, count, **sections):
    path = price_file(tmp_path, PRICES[:count])
    service = services.start(db, files={"paths": [path]}, **sections).ready()
    service.until(lambda: handled(db) >= count, "the file")
    return service


def _statuses(url, headers):
    return [http.request(method, target, headers=headers, **body).status_code for method, target, body in _writes(url)]


def _stored_acts(db):
    return query(db, "SELECT id FROM remarks UNION ALL SELECT id FROM mutes")


@pytest.mark.database("sqlite")
def test_writes_are_off_without_a_write_token(services, db, tmp_path):
    service = _start(services, db, tmp_path, 88, http={"token": "read it"})
    assert _statuses(service.url, READER) == [403] * 4
    assert "write_token" in http.post(f"{service.url}/login", headers=READER, data={"token": ""}).text
    assert _stored_acts(db) == []
    same = write_config(tmp_path / "c.toml", files={"paths": "a"}, http={"token": "x", "write_token": "x"})
    assert "every reader could write" in refusal("run", "--check", "--config", same)


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("tokens", [TOKENS, {"write_token": "write it"}], ids=["private", "public"])
def test_every_write_is_refused_with_no_token_the_read_token_or_another_origin(services, db, tmp_path, tokens):
    url = _start(services, db, tmp_path, 88, http=tokens).url
    as_password = {"Authorization": f"Basic {b64encode(b':write it').decode()}"}
    foreign = [{"Origin": "https://evil.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}]
    for headers in ({}, READER, as_password, *(WRITER | origin for origin in foreign)):
        assert set(_statuses(url, headers)) <= {401, 403}, headers

    with httpx.Client(base_url=url, headers=READER, trust_env=False) as browser:
        form = {"act": "ack", "series": "prices", "back": "//evil.example"}
        assert browser.post("/act", data=form).status_code == 403
        assert browser.post("/login", data={"by": "ana", "token": "read it"}).status_code == 403
        login = {"by": "ana", "token": "write it"}
        assert browser.post("/login", data=login, headers=foreign[0]).status_code == 403
        assert "HttpOnly" in browser.post("/login", data=login).headers["Set-Cookie"]
        form_token = re.search(r'name="form_token" value="(\w+)"', browser.get("/").text)[1]
        assert browser.post("/act", data=form).status_code == 403
        for origin in foreign:
            assert browser.post("/act", data=form | {"form_token": form_token}, headers=origin).status_code == 403
        assert browser.post("/api/acks", json={"series": "prices", "by": "ana"}).status_code in (401, 403)
        forged = {"Cookie": f"bubblewatch_login={browser.cookies['bubblewatch_login'].replace('616e61', '626f62')}"}
        assert (
            http.post(f"{url}/act", data=form | {"form_token": form_token}, headers=READER | forged).status_code == 403
        )
        assert browser.post("/act", data=form | {"form_token": form_token, "seen": "0-watch"}).status_code == 400
        assert _stored_acts(db) == []
        done = browser.post("/act", data=form | {"form_token": form_token}, headers={"Origin": url})
        assert (done.status_code, done.headers["Location"]) == (303, "./")
    assert _statuses(url, WRITER) == [201, 201, 201, 404]


@pytest.mark.database("sqlite")
def test_a_bad_write_names_its_cause(services, db, tmp_path):
    url = _start(services, db, tmp_path, 70, http=TOKENS).url
    signed = {"series": "prices", "by": "ana"}
    cases = [
        ("acks", signed, 400, "no open episode"),
        ("notes", signed, 400, "needs some text"),
        ("notes", signed | {"note": "x" * 2001}, 400, "at most 2000"),
        ("notes", signed | {"note": "x" * 50_000}, 413, "shorten the note"),
        ("notes", signed | {"note": "a\0b"}, 400, "control character"),
        ("notes", {"series": "prices", "note": "x"}, 400, "by:"),
        ("notes", signed | {"series": "nope", "note": "x"}, 404, "no series"),
        ("notes", signed | {"nite": "x"}, 400, "did you mean 'note'"),
        ("notes", [], 400, "JSON object"),
        ("mutes", signed | {"until": "2001-01-01"}, 400, "already passed"),
        ("mutes", signed | {"until": "soon"}, 400, "must be a date"),
        ("mutes", signed | {"until": LATER, "group": "g"}, 400, "either a series or a group"),
        ("mutes", {"by": "ana", "until": LATER, "group": "g"}, 404, "no group"),
    ]
    for route, body, status, words in cases:
        reply = http.post(f"{url}/api/{route}", json=body, headers=WRITER)
        assert (reply.status_code, words in reply.json()["error"]) == (status, True), reply.text
    assert _stored_acts(db) == []


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(("proxies", "user"), [(["127.0.0.0/8"], "from-proxy"), (["10.0.0.1"], "ana")])
def test_only_a_trusted_proxy_names_the_user(services, db, tmp_path, proxies, user):
    section = TOKENS | {"user_header": "X-User", "trusted_proxies": proxies}
    url = _start(services, db, tmp_path, 88, http=section).url
    assert set(_statuses(url, {"X-User": "from-proxy"})) == {401}
    assert _statuses(url, WRITER | {"X-User": "from-proxy"}) == [201, 201, 201, 200]
    assert http.get(f"{url}/api/acks", headers=READER).json()["acks"][0]["by"] == user


def test_an_acknowledgement_lapses_when_its_episode_escalates_or_ends(db):
    def seen_by():
        return as_json("status", "--db", db)["series"][0]["acknowledged_by"]

    payloads = messages("a", PRICES)
    with closing(Feed(db)) as feed:
        feed.send(payloads[:88])
        assert command("ack", "a", "--by", "ana", "--db", db).status == 0
        feed.send(payloads[88:90])
        assert seen_by() == "ana"
        feed.send(payloads[90:98])
        assert seen_by() is None
        assert command("ack", "a", "--by", "bob", "--db", db).status == 0
        feed.send(payloads[98:100])
        assert seen_by() == "bob"
        feed.send(payloads[100:])
        assert seen_by() is None


def test_acts_survive_a_kill_hold_on_another_member_and_follow_a_rename(services, postgres, receiver, tmp_path):
    db = postgres.new_database()
    sections = {"http": {"write_token": "write it"}, "webhooks": [{"url": receiver.url, "events": ALL_KINDS}]}
    first = _start(services, db, tmp_path, 88, **sections)
    first.until(lambda: receiver.taken, "the onset")
    assert _statuses(first.url, WRITER)[:3] == [201] * 3
    http.post(f"{first.url}/api/mutes", json={"series": "prices", "by": "ana", "until": LATER}, headers=WRITER)
    first.kill()
    assert command("series", "rename", "prices", "renamed", "--db", db).status == 0

    (tmp_path / "idle.csv").write_text("date,price\n2020-01-01,1\n")
    idle = services.start(db, files={"paths": ["idle.csv"]}, **sections).ready()
    (row,) = idle.get("/api/series?q=renamed").json()["series"]
    assert (row["acknowledged_by"], row["muted_until"]) == ("ana", LATER)
    assert [note["series"] for note in idle.get("/api/notes").json()["notes"]] == ["renamed"]
    second = services.start(db, files={"paths": [price_file(tmp_path, PRICES[:98], "renamed.csv")]}, **sections)
    second.until(lambda: query(db, "SELECT 1 FROM series WHERE severity = 'warning'"), "the escalation")
    assert second.metrics()["muted", "renamed"] == 1
    assert query(db, "SELECT 1 FROM outbox") == []
    assert [event["kind"] for event in receiver.taken] == ["onset"]

    assert http.delete(f"{idle.url}/api/mutes/4", headers=WRITER).json()["active"] is False
    idle.until(lambda: len(receiver.taken) == 2 and not query(db, "SELECT 1 FROM outbox"), "the escalation's delivery")
    assert [event["kind"] for event in receiver.taken] == ["onset", "escalation"]
    assert ("muted", "renamed") not in second.metrics()


@pytest.mark.parametrize(
    ("muted_from", "muted_to", "expected"),
    [
        (70, 98, [("onset", "warning"), ("end", "warning")]),
        (70, 88, [("onset", "watch"), ("escalation", None), ("end", "warning")]),
        (70, 104, []),
        (88, 104, [("onset", "watch"), ("end", "warning")]),
        (88, 98, [("onset", "watch"), ("escalation", None), ("end", "warning")]),
    ],
)
@pytest.mark.database("sqlite")
def test_what_a_mute_lets_through(services, db, receiver, tmp_path, muted_from, muted_to, expected):
    def feed(count):
        files = {"paths": [price_file(tmp_path, PRICES[:count])], "settings": {"group": "g"}}
        services.once(db, files=files, webhooks=[{"url": receiver.url, "events": ALL_KINDS}])

    feed(muted_from)
    assert command("mute", "g", "--group", "--until", LATER, "--db", db).status == 0
    assert "pass --group" in refusal("unmute", "prices", "--db", db)
    feed(min(muted_to, 98))
    feed(muted_to)
    assert command("unmute", "g", "--group", "--db", db).status == 0
    for count in (muted_to, max(muted_to, 98), 104):
        feed(count)
    assert [(event["kind"], event.get("severity")) for event in receiver.taken] == expected
    assert [alert["kind"] for alert in as_json("alerts", "--db", db)["alerts"][-2:]] == ["onset", "end"]


@pytest.mark.database("sqlite")
def test_a_mute_may_be_given_a_length(db):
    fed(db, messages("prices", PRICES[:70]))
    before = time.time()
    mute = as_json("mute", "prices", "--for", "2w", "--db", db)
    start = (datetime.fromisoformat(mute["until"]) - timedelta(weeks=2)).timestamp()
    assert int(before) <= start <= time.time()
    for span in ("30m", "0d", "soon"):
        assert "hours, days or weeks" in refusal("mute", "prices", "--for", span, "--db", db)
    assert "9999" in refusal("mute", "prices", "--for", "999999w", "--db", db)
    assert "either --until" in refusal("mute", "prices", "--db", db)
    assert "either --until" in refusal("mute", "prices", "--for", "2w", "--until", LATER, "--db", db)


def test_a_mute_that_runs_out_sends_the_present_state_once(services, db, receiver, tmp_path):
    fed(db, messages("prices", PRICES[:70]), source="replay")
    assert command("mute", "prices", "--until", LATER, "--db", db).status == 0
    path = price_file(tmp_path, PRICES[:98])
    service = services.start(db, files={"paths": [path]}, webhooks=[{"url": receiver.url}])
    service.until(lambda: query(db, "SELECT 1 FROM withheld"), "the onset")
    soon = datetime.fromtimestamp(time.time() + 2, UTC)
    assert command("mute", "prices", "--until", soon.isoformat(), "--db", db).status == 0
    query(db, "DELETE FROM mutes WHERE id = 1")
    service.until(lambda: receiver.taken and not query(db, "SELECT 1 FROM outbox"), "the delivery")
    assert time.time() > soon.timestamp()
    (onset,) = receiver.taken
    stored = as_json("alerts", "--db", db)["alerts"][-1]
    assert (onset["id"], onset["started"]) == (stored["id"], stored["started"])
    assert (onset["severity"], onset["value"], stored["severity"]) == ("warning", PRICES[97], "watch")
    assert "is graded warning" in onset["message"]


def test_receivers_get_only_their_groups_and_series_and_always_the_end(services, db, tmp_path):
    def feed(count, metal_group):
        for name in ("gold", "tin", "oil[1]"):
            price_file(tmp_path, PRICES[:count], f"{name}.csv")
        routes = [{"groups": ["met*"]}, {"series": ["oil[1]"]}, {"groups": ["metals"], "series": ["o*"]}]
        hooks = [{"url": receiver.url} | route for receiver, route in zip(receivers, routes, strict=True)]
        files = {"paths": [tmp_path / "*.csv"]}
        services.once(db, files=files, series={"gold": {"group": metal_group}}, webhooks=hooks)

    with Receiver() as metals, Receiver() as oil, Receiver() as both:
        receivers = [metals, oil, both]
        feed(98, "metals")
        feed(104, "moved")
    for receiver, names in zip(receivers, (["gold"], ["oil[1]"], ["gold", "oil[1]"]), strict=True):
        told = sorted((event["series"], event["kind"]) for event in receiver.taken)
        assert told == [(name, kind) for name in names for kind in ("end", "onset")]
