"""Replaying the data as it was published. The oracle is a plain replay of each release on its own."""

import json
import shlex
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bubblewatch
from bubblewatch import InputError
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from support.data import bubbly, message, monthly, reference
from support.feed import Feed
from support.service import as_json, command, handled, kafka, query, refusal


def made_up_releases(seed=0, count=24):
    """Return each release's whole history by its date. It adds a month, and revises the half year before."""
    random = np.random.default_rng(seed)
    prices = monthly(bubbly(seed, 76 + count, [(70, 92)]), "GDP")
    releases = {}
    for end in range(77, 77 + count):
        prices = prices.copy()
        prices.iloc[end - 6 : end] = (prices.iloc[end - 6 : end] * random.normal(1, 0.02, 6)).round(4)
        releases[prices.index[end - 1] + pd.Timedelta(days=45)] = prices[:end]
    return releases


RELEASES = made_up_releases()


def long_form(releases, *, only_changes=False):
    rows = pd.concat(releases, names=["published"]).reset_index()
    if only_changes:
        rows = rows[rows["GDP"] != rows.groupby("date")["GDP"].shift()]
    return rows[["date", "published", "GDP"]]


def latest_reading(prices, **options):
    return bubblewatch.replay(prices, robust_check=False, **options).to_dict()["series"][0]["readings"][-1]


def assert_seen_as_plain_replays(seen, releases, **options):
    assert [row["published"] for row in seen] == [str(day.date()) for day in releases]
    for row, prices in zip(seen, releases.values(), strict=True):
        expected = latest_reading(prices, **options)
        assert row["time"] == expected["time"]
        for name in ("value", "bsadf", "threshold"):
            assert row[name] == pytest.approx(expected[name], abs=1e-9)


def real_releases(rows):
    return {
        published: rows[rows["published"] <= published]
        .drop_duplicates("date", keep="last")
        .set_index("date")["value"]
        .sort_index()
        for published in sorted(set(rows["published"]))
    }


@pytest.fixture(scope="module")
def house_prices():
    path = reference("house_prices.csv", "vintages")
    return pd.read_csv(path, parse_dates=["date", "published"]), as_json("replay", path, "--published", "published")


def test_every_real_release_gives_the_last_reading_of_its_plain_replay(house_prices):
    rows, result = house_prices
    assert len(result["series"]) == 5
    for series in result["series"]:
        assert_seen_as_plain_replays(series["real_time"], real_releases(rows[rows["series"] == series["name"]]))


def test_the_reference_values_and_counts(house_prices):
    by_name = {series["name"]: series for series in house_prices[1]["series"]}
    seen = {row["published"]: row for row in by_name["japan"]["real_time"]}
    final = {row["time"]: row["bsadf"] for row in by_name["japan"]["readings"]}
    for published, time, then, now in (
        ("2012-04-10", "2011-10-01", 1.455231, 0.075350),
        ("2015-04-03", "2014-10-01", 2.109558, 0.033443),
    ):
        assert seen[published]["time"] == time
        assert (seen[published]["bsadf"], final[time]) == pytest.approx((then, now), abs=1e-6)
    effect = pd.DataFrame(series["revision_effect"] for series in by_name.values()).sum()
    assert effect[["readings_above", "readings_above_no_longer", "readings_above_only_later"]].tolist() == [67, 30, 0]


def test_the_philadelphia_feds_workbook_with_releases_that_start_later():
    path = reference("philadelphia_fed_PQvQd.xlsx", "vintages")
    assert as_json("inspect", path)["command"].endswith("--published headings")
    seen = bubblewatch.replay(path, published="headings").real_time.set_index("published")
    workbook = pd.read_excel(path, index_col=0, engine="calamine")
    workbook.index = pd.PeriodIndex(workbook.index.str.replace(":", ""), freq="Q")
    for heading, published in (
        ("P65Q4", "1965-11-15"),
        ("P92Q1", "1992-02-15"),
        ("P96Q2", "1996-05-15"),
        ("P24Q1", "2024-02-15"),
    ):
        assert seen.loc[published, "bsadf"] == pytest.approx(
            latest_reading(workbook[heading].dropna())["bsadf"], abs=1e-9
        )


def write_long(folder):
    long_form(RELEASES).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def write_changes_newest_first(folder):
    long_form(RELEASES, only_changes=True)[::-1].rename(columns={"published": "Vintage date"}).to_csv(
        folder / "a.csv", index=False
    )
    return folder / "a.csv"


def real_time_periods():
    rows = long_form(RELEASES, only_changes=True).sort_values(["date", "published"])
    ends = (rows.groupby("date")["published"].shift(-1) - pd.Timedelta(days=1)).dt.strftime("%F")
    return rows.assign(end=ends).astype({"date": str, "published": str})[["date", "GDP", "published", "end"]]


def write_alfred_download(folder):
    columns = ["period_start_date", "GDP", "realtime_start_date", "realtime_end_date"]
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("README.txt", "Series ID: GDP")
        archive.writestr("obs.csv", real_time_periods().set_axis(columns, axis=1).to_csv(index=False))
    return folder / "a.zip"


def write_alfred_api(folder):
    rows = (
        real_time_periods()
        .fillna("9999-12-31")
        .astype(str)
        .set_axis(["date", "value", "realtime_start", "realtime_end"], axis=1)
    )
    records = rows[["realtime_start", "realtime_end", "date", "value"]].to_dict("records")
    (folder / "a.json").write_text(json.dumps({"realtime_start": "1776-07-04", "observations": records}))
    return folder / "a.json"


def write_alfred_columns(folder, *, only_changes=False):
    wide = long_form(RELEASES, only_changes=only_changes).pivot(index="date", columns="published", values="GDP")
    wide.rename(columns=lambda day: f"GDP_{day:%Y%m%d}").rename_axis("observation_date").to_csv(
        folder / "a.csv", na_rep="."
    )
    return folder / "a.csv"


def write_alfred_new_and_revised(folder):
    return write_alfred_columns(folder, only_changes=True)


def write_folder(folder):
    (folder / "README.md").write_text("Notes")
    for day, prices in RELEASES.items():
        prices.rename(f"GDP_{day:%Y%m%d}").to_csv(folder / f"v2_gdp_{day:%Y-%m-%d}.csv")
    return folder


@pytest.fixture(scope="module")
def from_a_frame():
    (series,) = bubblewatch.replay(long_form(RELEASES), published="published").to_dict()["series"]
    assert_seen_as_plain_replays(series["real_time"], RELEASES)
    assert series["readings"] == bubblewatch.replay(RELEASES[max(RELEASES)]).to_dict()["series"][0]["readings"]
    return series


@pytest.mark.parametrize(
    "write",
    [
        write_long,
        write_changes_newest_first,
        write_alfred_download,
        write_alfred_api,
        write_alfred_columns,
        write_alfred_new_and_revised,
        write_folder,
    ],
)
def test_inspect_recognises_each_layout_and_its_command_reads_it(tmp_path, from_a_frame, write):
    found = as_json("inspect", write(tmp_path))
    assert found["series"][0]["releases"] == len(RELEASES)
    (series,) = as_json(*shlex.split(found["command"])[1:])["series"]
    assert series["real_time"] == from_a_frame["real_time"]
    assert [(alert["kind"], alert["published"]) for alert in series["alerts"]] == [
        (alert["kind"], alert["published"]) for alert in from_a_frame["alerts"]
    ]


def test_without_the_flag_vintages_read_as_before_and_the_look_ahead_is_named(tmp_path):
    path = write_long(tmp_path)
    assert all(
        words in refusal("replay", path) for words in ("--published published", "--duplicates last", "looks ahead")
    )
    done = command("replay", path, "--duplicates", "last", "--json")
    assert "looks ahead" in done.err
    assert json.loads(done.out) == bubblewatch.replay(RELEASES[max(RELEASES)]).to_dict()
    with pytest.raises(InputError, match='published="published"'):
        bubblewatch.replay(path)
    assert len(as_json("replay", write_alfred_columns(tmp_path), "--all-columns")["series"]) == len(RELEASES)


def test_a_value_whose_validity_ends_is_withdrawn():
    rows = real_time_periods().set_axis(["date", "value", "realtime_start", "realtime_end"], axis=1)
    days = sorted(RELEASES)
    rows.loc[rows["date"] < "1981", "realtime_end"] = str((days[5] - pd.Timedelta(days=1)).date())
    shortened = {day: prices if day < days[5] else prices["1981":] for day, prices in RELEASES.items()}
    assert_seen_as_plain_replays(
        bubblewatch.replay(rows, published=True).to_dict()["series"][0]["real_time"], shortened
    )


@settings(max_examples=12)
@given(seed=st.integers(0, 1000), known=st.integers(1, 11), only_changes=st.booleans())
def test_later_releases_change_nothing_dated_earlier(seed, known, only_changes):
    rows = long_form(made_up_releases(seed, 12), only_changes=only_changes)
    day = sorted(set(rows["published"]))[known - 1]
    earlier = bubblewatch.replay(rows[rows["published"] <= day], published="published").to_dict()
    assert bubblewatch.replay(rows, published="published", as_of=day + pd.Timedelta(days=3)).to_dict() == earlier
    (whole,) = bubblewatch.replay(rows, published="published").to_dict()["series"]
    for table in ("real_time", "alerts", "real_time_notices"):
        assert [row for row in whole[table] if row["published"] <= str(day.date())] == earlier["series"][0][table]


def test_a_delay_dates_each_alert_by_when_it_could_have_been_known():
    prices = monthly(bubbly())
    result = bubblewatch.replay(prices, publication_delay_days=45, as_of="1988-02-14")
    assert result.readings.equals(bubblewatch.replay(prices[:"1987-12"]).readings)
    assert len(result.alerts) > 0
    assert set(result.alerts["published"] - result.alerts["time"]) == {pd.Timedelta(days=45)}
    assert str(result.real_time["published"].iloc[-1].date()) == "1988-01-15"
    with pytest.raises(InputError, match="nothing had been published"):
        bubblewatch.replay(long_form(RELEASES), as_of="1980")


def test_a_joined_input_follows_its_own_publication_dates():
    days = sorted(RELEASES)[:6]
    prices = {day: RELEASES[day] for day in days}
    level = monthly(np.linspace(1, 2, 90), "GDP")
    cpi = {days[0] + pd.Timedelta(days=3): level[:77], days[3] + pd.Timedelta(days=3): level[:80] ** 2}
    result = bubblewatch.replay(long_form(prices), published="published", join=long_form(cpi), divide_by="cpi")

    seen = result.to_dict()["series"][0]["real_time"]
    assert [row["published"] for row in seen] == [str(day.date()) for day in sorted([*days[1:], *cpi])]
    for row in seen:
        price, index = (
            known[max(day for day in known if str(day.date()) <= row["published"])] for known in (prices, cpi)
        )
        ratio = price / index.reindex(price.index, method="ffill")
        assert row["bsadf"] == pytest.approx(latest_reading(ratio)["bsadf"], abs=1e-9)


def test_the_summary_counts_onsets_that_kept_their_date_moved_vanished_or_came_later():
    calm = bubbly(4, 130, ())
    starts = {"kept": (90, 90), "moved": (90, 86), "vanished": (90, None), "appeared_later": (None, 90)}
    for outcome, (first, final) in starts.items():
        versions = [
            monthly(calm if start is None else bubbly(4, 130, [(start, 112)]), "GDP") for start in (first, final)
        ]
        releases = {versions[0].index[end]: versions[0][:end] for end in range(85, 126)}
        releases[pd.Timestamp("2000-01-01")] = versions[1]
        result = bubblewatch.replay(long_form(releases), published="published")
        effect = result.to_dict()["series"][0]["revision_effect"]
        assert {name: effect[f"onsets_{name}"] for name in starts} == dict.fromkeys(starts, 0) | {outcome: 1}
    assert "1 more appeared only later" in repr(result)
    _, statistic = result.plot().axes
    assert np.nanmax(statistic.lines[2].get_ydata()[:120]) < 1.5 < np.nanmax(statistic.lines[0].get_ydata()[:120])


def test_score_counts_a_signal_from_its_publication():
    prices = monthly(bubbly(0, 160, [(70, 100)]))
    at_once, late, too_late = (
        bubblewatch.score(prices, publication_delay_days=days)["rules"][1] for days in (0, 62, 400)
    )
    assert at_once == bubblewatch.score(prices)["rules"][1]
    assert late["lead_years"] == pytest.approx(at_once["lead_years"] - 2 / 12, abs=0.01)
    assert (at_once["crashes"], too_late["signals"], too_late["crashes"]) == (1, 1, 0)


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("data", ["made up", "house prices"])
def test_releases_sent_through_kafka_give_the_replays_alerts(services, db, broker, topic, tmp_path, data):
    path = write_long(tmp_path) if data == "made up" else reference("house_prices.csv", "vintages")
    frequency = "monthly" if data == "made up" else "quarterly"
    broker.create(topic)
    service = services.start(db, kafka=kafka(broker, topic), defaults={"frequency": frequency}).ready()
    flags = ["--bootstrap-servers", broker.address, "--topic", topic]
    sent = int(command("publish", path, "--published", "published", *flags).out.split()[1].replace(",", ""))
    service.until(lambda: handled(db) == sent, "all releases")

    for series in as_json("replay", path, "--published", "published")["series"]:
        expected = [{name: value for name, value in alert.items() if name != "published"} for alert in series["alerts"]]
        assert as_json("alerts", "--db", db, "--series", series["name"])["alerts"] == [
            pytest.approx(alert, abs=1e-9) for alert in expected
        ]
        assert len(expected) > 1


@pytest.mark.parametrize("batch_size", [5, None])
def test_the_service_keeps_each_reading_as_first_computed(db, from_a_frame, batch_size):
    rows = long_form(RELEASES, only_changes=True)
    with closing(Feed(db)) as feed:
        payloads = [
            message("GDP", str(day.date()), value) for day, value in zip(rows["date"], rows["GDP"], strict=True)
        ]
        feed.send(payloads, batch_size)
        database = feed.store.database
        site = WebApp(database, Metrics(database, []), Health())
        readings = {row["time"]: row for row in json.loads(site.answer("/api/readings?series=GDP").body)["readings"]}
        assert "as first seen" in site.answer("/series?name=GDP").body
    for seen, final in zip(from_a_frame["real_time"][:-1], from_a_frame["readings"][76:-1], strict=True):
        row = readings[seen["time"]]
        assert (row["first_value"], row["first_bsadf"], row["bsadf"]) == pytest.approx(
            (seen["value"], seen["bsadf"], final["bsadf"])
        )
    assert "first_bsadf" not in readings["1984-01-01"]
    assert query(db, "SELECT count(*) FROM first_readings") == [
        (len(range(72, 99)),)
    ]  # from the first revised month to the last but one
