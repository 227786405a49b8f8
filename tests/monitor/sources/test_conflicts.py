"""A second file, URL or topic may revise a stored series, but not replace it with another."""

import shutil
from contextlib import closing
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from bubblewatch.core.likeness import plainly_differ
from support.data import PANELS, US_STATES, bubbly, frame, message, messages, monthly, reference
from support.feed import Feed
from support.service import as_json, command, handled, kafka, query, refusal

BULLION = bubbly()
MINES = bubbly(1, bubbles=()) * 3


def values_of(db, name="gold"):
    return [value for (value,) in query(db, f"SELECT value FROM observations WHERE series = '{name}' ORDER BY time")]


def panel(path, **columns):
    pd.DataFrame({name: monthly(values) for name, values in columns.items()}).to_csv(path)
    return {"paths": [path], "all_columns": True}


@pytest.fixture
def blocks(tmp_path):
    return [panel(tmp_path / "a.csv", gold=BULLION, tin=MINES), panel(tmp_path / "b.csv", gold=MINES, cars=MINES)]


@pytest.mark.database("sqlite")
def test_two_real_panels_conflict_over_gold_until_they_have_prefixes(services, db, tmp_path):
    paths = [reference(PANELS[name], "panels") for name in ("commodities", "industries")]
    log = services.once(db, 2, files={"paths": paths, "all_columns": True}).log
    assert all(word in log.splitlines()[-1] for word in ("commodities_monthly", "industries_monthly", "'gold'"))
    bullion, mines = (frame(path)["gold"].dropna().tolist() for path in paths)
    assert values_of(db) == bullion
    assert query(db, "SELECT reason, count(*) FROM rejected GROUP BY 1") == [("conflict", len(mines))]

    other = f"sqlite:///{tmp_path}/other.db"
    services.once(
        other, files=[{"paths": [path], "all_columns": True, "prefix": path.name[:3] + "/"} for path in paths]
    )
    assert values_of(other, "com/gold") == bullion
    assert values_of(other, "ind/gold") == mines


def test_a_conflict_lasts_as_the_file_grows_and_names_its_remedies(services, db, blocks, tmp_path):
    services.once(db, 2, files=blocks)
    panel(tmp_path / "b.csv", gold=[*MINES, 200], cars=[*MINES, 200])
    last_line = services.once(db, 2, files=blocks).log.splitlines()[-1]
    assert all(word in last_line for word in ("a.csv", "b.csv", "`prefix`", "overwrite = true"))
    assert values_of(db) == BULLION.tolist()
    assert len(values_of(db, "cars")) == 161
    assert query(db, "SELECT reason, count(*) FROM rejected GROUP BY 1") == [("conflict", 161)]
    assert "different series" in as_json("status", "--db", db)["sources"][0]["notice"]

    services.once(db, files=[blocks[0], blocks[1] | {"prefix": "shares/"}])
    assert values_of(db, "shares/gold") == [*MINES, 200]
    assert as_json("status", "--db", db)["sources"][0]["notice"] is None


@pytest.mark.database("sqlite")
def test_overwrite_replaces_the_series_and_then_its_first_owner_is_refused(services, db, blocks, tmp_path):
    services.once(db, 2, files=blocks)
    blocks[1]["overwrite"] = True
    assert "replaces the values of 'gold'" in services.once(db, files=blocks).log
    assert values_of(db) == MINES.tolist()
    panel(tmp_path / "a.csv", gold=[*BULLION, 50], tin=[*MINES, 50])  # its one new row overlaps with nothing
    services.once(db, 2, files=blocks)
    assert values_of(db) == MINES.tolist()


@pytest.mark.database("sqlite")
def test_a_history_in_several_files_a_new_base_and_a_correction_are_one_series(services, db, tmp_path):
    with_typo = monthly(BULLION)
    with_typo.iloc[30] *= 100
    with_typo[:50].to_csv(tmp_path / "0.csv")
    assert command("replay", tmp_path / "0.csv", "--db", db, "--series", "gold").status == 0
    rebased = monthly(BULLION * 2)
    parts = {"1": with_typo[40:100], "2": with_typo[100:], "3": rebased, "4": rebased[5:7] * 3}
    for name, part in parts.items():
        part.to_csv(tmp_path / f"part{name}.csv")
    services.once(db, files={"paths": ["part*.csv"], "series": "gold"})
    assert values_of(db) == pytest.approx(parts["4"].combine_first(rebased).tolist())


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("holds", ["the changed values", "all values"])
def test_each_real_release_in_a_new_file_is_a_revision(services, db, tmp_path, holds):
    vintages = pd.read_csv(reference("house_prices.csv", "vintages"))
    for published, release in vintages.groupby("published"):
        if holds == "all values":
            release = vintages[vintages["published"] <= published].drop_duplicates(["series", "date"], keep="last")
        release.drop(columns="published").to_csv(tmp_path / f"release-{published}.csv", index=False)
    services.once(db, files={"paths": ["release-*.csv"]})
    assert query(db, "SELECT * FROM rejected") == []
    assert query(db, "SELECT series FROM notices WHERE kind = 'seasonal' GROUP BY 1 HAVING count(*) > 1") == []
    final = vintages.drop_duplicates(["series", "date"], keep="last").sort_values("date")
    for name, rows in final.groupby("series"):
        assert values_of(db, name) == rows["value"].tolist()


def test_every_pair_of_real_price_index_releases_is_one_series():
    releases = pd.read_excel(reference("philadelphia_fed_PQvQd.xlsx", "vintages"), index_col=0, engine="calamine")
    columns = [releases[name].dropna() for name in releases]
    for older, newer in pairwise(columns):
        shared = older.index.intersection(newer.index)
        assert not plainly_differ(older[shared].tolist(), newer[shared].tolist()), newer.name


def test_real_series_at_different_levels_are_mostly_told_apart():
    states = frame(US_STATES).dropna()
    pairs = [(one, other) for one in states for other in states if one < other]
    verdicts = [plainly_differ(states[one].tolist(), (states[other] * 5).tolist()) for one, other in pairs]
    assert np.mean(verdicts) > 0.98


@pytest.mark.database("sqlite")
def test_a_backtest_does_not_replace_another_series_unasked(db, blocks):
    first, second = (block["paths"][0] for block in blocks)
    assert command("replay", first, "--all-columns", "--db", db).status == 0
    assert "--overwrite" in refusal("replay", second, "--all-columns", "--db", db)
    assert query(db, "SELECT name FROM series ORDER BY 1") == [("gold",), ("tin",)]
    assert command("replay", second, "--all-columns", "--db", db, "--overwrite").status == 0
    assert values_of(db) == MINES.tolist()


@pytest.mark.database("sqlite")
def test_a_urls_panel_loses_only_its_clashing_series(services, db, web, blocks):
    services.once(db, files=blocks[0])
    web.files["/b.csv"] = blocks[1]["paths"][0].read_bytes()
    services.once(db, 2, urls=[{"url": web.url + "/b.csv", "all_columns": True}])
    assert values_of(db) == BULLION.tolist()
    assert values_of(db, "cars") == MINES.tolist()


def test_a_second_topic_is_refused_whole_and_stays_refused(services, db, broker, topic):
    topics = [topic, f"{topic}-shares"]
    for name in topics:
        broker.create(name)
    broker.send(topics[0], messages("gold", BULLION))
    services.once(db, kafka=kafka(broker, topic))
    broker.send(topics[1], messages("gold", MINES))
    one_at_a_time = kafka(broker, topic, {"max_poll_records": 1}, topics=topics)
    assert topics[1] in services.once(db, 2, kafka=one_at_a_time).log.splitlines()[-1]

    broker.send(topics[1], [message("gold", 160, 200.0)])
    broker.send(topics[0], [message("gold", 160, 50.0)])
    services.once(db, 2, kafka=kafka(broker, topic, topics=topics))
    assert values_of(db) == [*BULLION, 50]
    assert query(db, "SELECT * FROM revisions") == []


@pytest.mark.database("sqlite")
def test_two_topics_that_take_turns_are_found_out(db):
    with closing(Feed(db, "kafka:metals:0")) as metals, closing(Feed(db, "kafka:shares:0")) as shares:
        for month in range(20):
            metals.send([message("gold", month, BULLION[month])])
            shares.send([message("gold", month, MINES[month])])
    assert values_of(db)[12:] == BULLION[12:20].tolist()
    assert set(query(db, "SELECT source, reason FROM rejected")) == {("kafka:shares:0", "conflict")}


@pytest.mark.database("sqlite")
def test_a_topic_takes_a_prefix_and_settings(services, db, broker, topic):
    topics = [{"topic": topic}, {"topic": f"{topic}-b", "prefix": "b/", "settings": {"group": "shares"}}]
    for section, values in zip(topics, (BULLION, MINES), strict=True):
        broker.create(section["topic"])
        broker.send(section["topic"], messages("gold", values))
    section = kafka(broker, topic, topics=topics, prefix="a/", settings={"group": "metals", "lags": 0})
    services.once(db, kafka=section)
    rows = as_json("status", "--db", db)["series"]
    assert [(row["name"], row["group"], row["settings"]["lags"]) for row in rows] == [
        ("a/gold", "metals", 0),
        ("b/gold", "shares", 0),
    ]
    assert handled(db) == 320


@pytest.mark.database("sqlite")
def test_a_section_wins_over_its_sources_settings_and_those_over_the_defaults(services, db, blocks, tmp_path):
    sections = {
        "defaults": {"lags": 0, "confirm": 2},
        "files": [
            blocks[0] | {"paths": ["**/a*.csv"], "settings": {"lags": 1, "asset": "commodity"}},
            {"paths": ["a.csv"], "column": "tin", "prefix": "again/", "settings": {"confirm": 3}},
        ],
        "series": {"tin": {"lags": 2}},
    }
    services.once(db, **sections)
    shutil.move(tmp_path / "a.csv", tmp_path / "a2.csv")
    (tmp_path / "a.csv").write_text("date,tin\n")
    assert "recomputing" not in services.once(db, **sections).log
    settings = {row["name"]: row["settings"] for row in as_json("status", "--db", db)["series"]}
    assert {name: (one["lags"], one["confirm"], one["asset"]) for name, one in settings.items()} == {
        "gold": (1, 2, "commodity"),
        "tin": (2, 2, "commodity"),
        "again/a": (0, 3, None),
    }


@pytest.mark.database("sqlite")
@pytest.mark.parametrize("replayed_lags", [0, 1])
def test_a_source_takes_a_backtests_series_over_with_its_own_settings(services, db, blocks, replayed_lags):
    path = blocks[0]["paths"][0]
    assert command("replay", path, "--all-columns", "--db", db, "--lags", replayed_lags).status == 0
    assert "recomputing" not in services.once(db, files=blocks[0] | {"settings": {"lags": 0}}).log
    expected = as_json("replay", path, "--column", "gold", "--lags", 0)["series"][0]["readings"][-1]["bsadf"]
    assert as_json("status", "--db", db)["series"][0]["bsadf"] == pytest.approx(expected, abs=1e-9)
