"""The API, the downloads, the token and the digest."""

import csv
import io
import json
import math
import re
import socket
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from urllib.parse import quote, urljoin

import jsonschema
import numpy as np
import pandas as pd
import pytest
from pydantic import SecretStr

import bubblewatch
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import Server, WebApp
from bubblewatch.service.web.config import HttpConfig
from bubblewatch.sinks.export.rows import episode_rows
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.report.panels import spans_of
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads.results import series_result
from bubblewatch.sinks.text.status import format_rounded_up
from support.data import bubbly, message, messages, monthly, price_file
from support.feed import Feed, fed
from support.real import state_prices
from support.service import as_json, command, http, query, refusal, write_config

HOSTILE = ["<script>", "=1+1", "../x", 'a"b', "[x](y) @all", "a&after=z#"]


@pytest.fixture
def site(db):
    with closing(Database(db).open()) as database:
        yield WebApp(database, Metrics(database, []), Health())


def pages(site, url, between=lambda: None):
    """Return the rows of every page, and check each page against the OpenAPI document."""
    path = url.partition("?")[0]
    rows = []
    document = json.loads(site.answer("/api/openapi.json").body)
    answers = document["paths"][path]["get"]["responses"]
    schema = answers["200"]["content"]["application/json"]["schema"] | {"components": document["components"]}
    while url:
        page = json.loads(site.answer(url).body)
        jsonschema.validate(page, schema)
        rows = rows + page[path.rpartition("/")[2]]
        url = urljoin(url, page["next"]) if page["next"] else None
        between()
    return rows


def test_the_api_gives_what_replay_does(site, db):
    fed(db, messages("a", bubbly()), 7, group="metals")
    (expected,) = bubblewatch.replay(monthly(bubbly(), "a")).to_dict()["series"]
    readings = pages(site, "/api/readings?series=a&limit=33")
    assert readings == [pytest.approx(row | {"estimate": None}, abs=1e-9) for row in expected["readings"]]
    for table in ("alerts", "notices"):
        found = pages(site, f"/api/{table}?limit=1")
        assert [row["message"] for row in found] == [row["message"] for row in expected[table]] != []
        assert pages(site, f"/api/{table}?after={found[0]['id']}") == found[1:]
    (series,) = pages(site, "/api/series?group=metals&state=calm")
    assert (series["name"], series["time"], series["trigger"]) == (
        "a",
        "1993-04-01",
        pytest.approx(expected["trigger"]),
    )
    assert pages(site, "/api/series?group=oil") == []


def send_next(feed, waiting):
    if waiting:
        feed.send(messages(waiting.pop(), bubbly()))


def test_paging_while_data_arrives_skips_and_repeats_nothing(site, db):
    with closing(Feed(db)) as feed:
        feed.send([payload for name in "mnop" for payload in messages(name, bubbly())])
        for table, key, names in (("series", "name", "az"), ("alerts", "id", "bcy")):
            waiting = list(names)  # their alerts are older than those already seen
            rows = pages(site, f"/api/{table}?limit=2", partial(send_next, feed, waiting))
            expected = (
                list("mnopz")
                if table == "series"
                else [i for (i,) in query(db, "SELECT id FROM alerts ORDER BY number")]
            )
            assert [row[key] for row in rows] == expected


@pytest.mark.parametrize(
    ("target", "status", "words"),
    [
        ("series?limit=0", 400, "limit must be"),
        ("series?limit=1001", 400, "1,000"),
        ("series?limit=²", 400, "limit must be"),
        ("series?state=hot", 400, "one of warning"),
        ("series?lmit=1", 400, "unknown parameter 'lmit'"),
        ("series?q=%00", 400, "NUL"),
        ("series?q=%ff", 400, "UTF-8"),
        ("series?q=a&q=b", 400, "twice"),
        ("readings", 400, "series is missing"),
        ("readings?series=x&after=soon", 400, "must be a date"),
        ("readings?series=x", 404, "no series 'x'"),
        ("alerts?after=-1", 400, "after must be"),
        ("notices?after=" + "9" * 32, 400, "after must be"),
        ("nothing", 404, "/api/series"),
    ],
)
def test_a_bad_request_names_its_cause(site, target, status, words):
    reply = site.answer(f"/api/{target}")
    assert reply.status == status
    assert words in json.loads(reply.body)["error"]


@pytest.mark.database("sqlite")
def test_next_links_work_directly_and_behind_a_proxys_path_prefix(services, db, tmp_path):
    fed(db, [message(name, 0, 1.0) for name in "abc"])
    service = services.start(db, files={"paths": [price_file(tmp_path)]}).ready()

    def first_page(prefix):
        return http.get(f"{service.url}/api/series?limit=2", headers={"X-Forwarded-Prefix": prefix})

    following = "/api/series?limit=2&after=b"
    assert first_page("").json()["next"] == following
    assert first_page("/tools/desk/").json()["next"] == f"/tools/desk{following}"
    assert first_page("//elsewhere.example").json()["next"] == following
    link = first_page("").links["next"]["url"]
    assert urljoin("https://proxy.example/desk/api/series", link) == f"https://proxy.example/desk{following}"


def test_names_stay_text(site, db):
    fed(db, [payload for name in HOSTILE for payload in messages(name, bubbly()[:98])], group="<script>")
    assert sorted(row["name"] for row in pages(site, "/api/series?limit=1")) == sorted(HOSTILE)
    shown = [site.answer(t).body for t in ("/", "/digest?since=1980", *(f"/series?name={quote(n)}" for n in HOSTILE))]
    shown += [command("digest", "--db", db, "--since", "1980", "--format", f).out for f in ("html", "markdown")]
    assert all("<script>" not in text and "&lt;script&gt;" in text for text in shown)
    assert r"\[x\](y) \@all" in shown[-1]
    assert "'=1+1" in [row["name"] for row in csv.DictReader(io.StringIO(site.answer("/series.csv").body))]
    for name in HOSTILE:
        reply = site.answer(f"/readings.csv?name={quote(name)}")
        rows = list(csv.DictReader(io.StringIO(reply.body)))
        assert len(rows) == 98
        assert rows[0]["series"] == (f"'{name}" if name.startswith("=") else name)
        assert not set('/"<') & set(reply.headers["Content-Disposition"])


def test_the_trigger_is_told_everywhere_and_allows_for_confirm(site, db):
    prices = bubbly()
    detector = bubblewatch.Detector()
    first = [reading.above for reading in detector.extend(np.log(prices))].index(True, 75)
    detector = bubblewatch.Detector()
    detector.extend(np.log(prices[:first]))
    trigger = math.exp(detector.trigger())
    with closing(Feed(db, confirm=2)) as feed:
        feed.send(messages("a", prices[:first]))
        (row,) = as_json("status", "--db", db)["series"]
        assert row["trigger"] == pytest.approx(trigger)
        assert row["readings_to_onset"] == 2
        shown = float(row["outlook"].split("first needs ")[1].split()[0])
        assert trigger <= shown < trigger * 1.0002
        assert row["outlook"] in site.answer("/series?name=a").body
        assert row["outlook"] in command("status", "--db", db).out
        assert f"{shown:.3f}" in site.answer("/").body
        assert f'trigger_price{{series="a"}} {row["trigger"]}' in site.answer("/metrics").body
        feed.send([message("a", first, shown)])
    (row,) = as_json("status", "--db", db)["series"]
    assert row["readings_to_onset"] == 1
    assert row["outlook"].startswith("An onset needs")


def test_the_service_finds_the_triggers_that_are_missing(services, db, tmp_path):
    path = price_file(tmp_path, bubbly()[:85])
    services.once(db, files={"paths": path})
    expected = query(db, "SELECT trigger_price FROM series")
    query(db, "UPDATE series SET trigger_price = NULL, appraised = 0")
    service = services.start(db, files={"paths": path})
    service.until(lambda: query(db, "SELECT appraised FROM series") == [(1,)], "the trigger")
    assert query(db, "SELECT trigger_price FROM series")[0] == pytest.approx(expected[0])
    assert expected[0][0]


def test_a_token_guards_all_but_the_health_checks(db):
    with closing(Database(db).open()) as database:
        site = WebApp(database, Metrics(database, []), Health(), HttpConfig(token="sésame"))
        with closing(Server("127.0.0.1:0", site)) as server:
            url = server.url
            for wrong in (b"", b"Bearer", b"Bearer s", b"Basic !", b"Bearer \xff", "Token sésame".encode()):
                statuses = {
                    path: http.get(url + path, headers={"Authorization": wrong}).status_code for path in site.routes
                }
                assert statuses == dict.fromkeys(site.routes, 401) | {"/healthz": 200, "/readyz": 503}
            assert http.get(url, auth=("anyone", "sésame")).status_code == 200
            assert http.get(url + "/api/series", headers={"Authorization": "Bearer sésame".encode()}).status_code == 200


@pytest.mark.parametrize(
    ("address", "token", "warned"),
    [("0.0.0.0", None, True), ("0.0.0.0", SecretStr("x"), False), ("127.0.0.1", None, False)],
)
def test_listening_beyond_loopback_without_a_token_is_warned_of(tmp_path, monkeypatch, caplog, address, token, warned):
    class Disguised(socket.socket):
        """Listens on 127.0.0.1, and claims to listen on `address`."""

        def getsockname(self):
            return address, 1

    def listen(host, port):
        return Disguised(fileno=socket.create_server(("127.0.0.1", 0)).detach())

    monkeypatch.setattr("bubblewatch.service.web.app._listening_socket", listen)
    database = Database(str(tmp_path / "a.db"))
    Server(f"{address}:1", WebApp(database, Metrics(database, []), Health(), HttpConfig(token=token))).close()
    assert ("set a token" in caplog.text) == warned


def test_the_digest_tells_news_and_not_backfilled_history(db, receiver, tmp_path):
    prices = bubbly()
    onset = [alert for alert in bubblewatch.replay(prices).alerts.itertuples() if alert.kind == "onset"][-1].time
    months = pd.date_range(end=date.today() - timedelta(days=20), periods=onset + 1, freq="MS")
    fed(db, messages("old", prices) + [message("new", str(t.date()), x) for t, x in zip(months, prices, strict=False)])
    found = as_json("digest", "--db", db)
    assert [(a["series"], a["kind"]) for a in found["alerts"]] == [("new", "onset")]
    assert found["open"][0]["name"] == "new"
    dated = as_json("digest", "--db", db, "--since", "1988-01")["alerts"]
    assert min(alert["time"] for alert in dated) >= "1988"
    assert ("old", "end") in [(a["series"], a["kind"]) for a in dated]
    config = write_config(
        tmp_path / "c.toml",
        files={"paths": "x"},
        database={"url": db},
        webhooks=[{"url": receiver.url, "name": "desk", "format": "slack"}],
    )
    assert command("digest", "--config", config, "--send", "desk").out.strip() == receiver.taken[0]["text"]
    receiver.default = 500
    assert command("digest", "--config", config, "--send", "desk").status == 1
    assert "only: desk" in refusal("digest", "--config", config, "--send", "x")
    assert "7d" in refusal("digest", "--db", db, "--since", "lately")


@pytest.mark.parametrize("history", ["a backfill", "a corrected typo"])
def test_episodes_are_drawn_as_the_readings_now_show_them(site, db, history):
    prices = bubbly(0, 260, [(60, 85), (200, 230)])
    sent = messages("a", prices)
    wrong = [*sent[:130], *(message("a", t, prices[t] * 1.1 ** (t - 129)) for t in range(130, 140)), *sent[140:]]
    fed(db, sent[170:] + sent[:170] if history == "a backfill" else wrong + sent[130:140], 30)
    expected = bubblewatch.replay(monthly(prices, "a"))._results[0]  # noqa: SLF001  # `spans` needs the internal result
    with site.database.reading() as connection:
        found = series_result(connection, "a")
    assert len(expected.episodes) >= 2
    assert episode_rows(found) == list(map(pytest.approx, episode_rows(expected)))
    assert found.aftermaths() == expected.aftermaths()
    assert [a.ended for a in found.alerts if a.kind == "end"] != [e.end for e in expected.episodes if e.end]
    assert site.answer("/").body.count('<i class="band') - 4 == len(spans_of(expected))  # the legend has four


def test_the_digest_and_status_say_what_their_figures_are(db):
    fed(db, messages("a", bubbly(0, 130, [(100, 130)])) + messages("b", bubbly(0, 113, [(100, 130)])), 130)
    a, b = as_json("status", "--db", db)["series"]
    line = f"a: rising since {a['since']}, a warning since {a['escalated']}; at most up {a['rise']:,.0%} in two years"
    assert line in command("digest", "--db", db).out
    assert a["since"] != a["escalated"]
    shown = command("status", "--db", db, "--series", "b").out.splitlines()[1].split()[-2]
    assert b["trigger"] <= float(shown.replace(",", "")) < b["trigger"] * 1.0002
    assert "any rise" in command("status", "--db", db).out


@pytest.mark.parametrize(("price", "text"), [(143.571, "143.58"), (7.65961e23, "7.6597e+23"), (-2.00009, "-2.0000")])
def test_a_trigger_is_shown_rounded_up(price, text):
    assert format_rounded_up(price) == text


def test_the_front_page_forgives_its_form(site, db):
    fed(db, messages("united_states", bubbly(0, 130, [(100, 130)])) + messages("b", bubbly(1, 60, [])), group="g")
    page = site.answer("/?q=+united+states&page=9").body
    assert "1 series match. Page 1 of 1." in page
    assert "1 of 2 in an episode" in page
    mistyped = site.answer("/?since=last+week")
    assert mistyped.status == 400
    assert "since must be a date" in mistyped.body
    assert "What is hot" in mistyped.body
    for series in pages(site, "/api/series"):
        assert pages(site, f"/api/series?state={quote(series['state'])}") == [series]
    assert 'href="changes.csv?since=1980"' in site.answer("/digest?since=1980").body
    changes = list(csv.DictReader(io.StringIO(site.answer("/changes.csv?since=1980").body)))
    assert len(changes) == len(pages(site, "/api/alerts") + pages(site, "/api/notices")) > 1


def test_a_backtests_group_outlasts_the_service_and_replaced_values_are_told_of(db, tmp_path):
    for scale in (1, 2):
        monthly(bubbly() * scale, "a").to_csv(tmp_path / "a.csv")
        done = command("replay", tmp_path / "a.csv", "--db", db, "--group", "metals")
    assert "160 stored values of 'a' were replaced" in done.err
    assert "(group = 'metals')" in refusal("replay", tmp_path / "a.csv", "--db", db, "--group", "oil")
    for place, (settings, group) in enumerate((({}, "metals"), ({"group": "oil"}, "oil")), 160):
        fed(db, [message("a", place, 100.0)], **settings)
        assert query(db, "SELECT group_name FROM series") == [(group,)]


def test_a_page_that_is_being_read_holds_up_no_commit(site, db):
    with closing(Feed(db)) as feed, site.database.reading() as connection:
        feed.send(messages("a", bubbly()))
        rows = connection.exec_driver_sql("SELECT * FROM history")
        assert rows.fetchone()
        feed.send(messages("b", bubbly()))
        rows.close()
    assert len(pages(site, "/api/series")) == 2


@pytest.mark.parametrize("settings", [{}, {"confirm": 3, "release": 4, "asset": "housing"}], ids=["plain", "confirmed"])
def test_the_desk_on_a_past_date_is_the_desk_as_it_stood_then(site, db, tmp_path, settings):
    prices = state_prices()
    bubblewatch.replay(prices, db=db, **settings)
    fields = ["name", "time", "state", "severity", "since", "escalated", "rise", "bsadf", "observations", "alerts"]
    for on in ("1985-02-15", "1988-12-31", "1999-01-01", "2004-06-30", "2007-06-30", "2008-01-01", "2021-05-05"):
        then = f"sqlite:///{tmp_path}/{on}.db"
        bubblewatch.replay(prices[:on], db=then, **settings)
        rows = pages(site, f"/api/series?on={on}&limit=4")
        assert len(rows) == len(prices.columns)
        assert not any(row["overdue"] or row["revised"] for row in rows)
        expected = as_json("status", "--db", then)["series"]
        assert [[row[name] for name in fields] for row in rows] == [
            pytest.approx([row[name] for name in fields]) for row in expected
        ]
        assert f"{sum(row['direction'] == 'up' for row in rows)} in an explosive rise" in site.answer(f"/?on={on}").body
    assert pages(site, "/api/series?on=1900-01-01") == []
    assert site.answer("/?on=1900-01-01").status == 200
    assert "on must be a date" in site.answer("/api/series?on=yesterday").body


def test_a_past_date_says_whether_it_rests_on_revised_data(site, db):
    fed(db, [*messages("a", bubbly()), *messages("b", bubbly()), message("a", 80, 60.0)])
    assert [row["revised"] for row in pages(site, "/api/series?on=1987-01-01")] == [True, False]
    assert "It rests on revised data" in site.answer("/?on=1987-01-01").body
    assert "It rests on revised data" not in site.answer("/?on=1986-01-01").body


def test_unacknowledged_warnings_come_first(site, db):
    fed(db, [*messages("a", bubbly()[:98]), *messages("b", bubbly()[:98]), *messages("watch", bubbly()[:88])])
    assert command("ack", "a", "--db", db).status == 0
    assert re.findall(r"series\?name=(\w+)", site.answer("/").body)[:3] == ["b", "a", "watch"]
