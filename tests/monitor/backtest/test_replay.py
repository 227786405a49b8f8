import csv
import math
from unittest import mock

import pandas as pd
import pytest

import bubblewatch
from bubblewatch.core.detection.detector import BaseDetector
from support.data import LONG_DAILY, OIL, bubbly, case_id, frame, messages, month, monthly, price_file, reference
from support.feed import assert_same_results, fed
from support.service import as_json, command, query, refusal


def test_the_sp500_has_the_papers_episodes():
    flags = "--divide-by dividend --start 1990-01 --end 2020-06 --min-window 38 --thresholds multiple --release 1"
    (found,) = as_json("replay", reference("sp500_shiller_monthly.csv"), *flags.split())["series"]
    episodes = [(e["direction"], e["start"][:7], e["end"][:7]) for e in found["episodes"]]
    assert {("up", "1997-05", "1998-08"), ("down", "2008-10", "2009-04")} <= set(episodes)
    assert all(start >= "1995" and end < "2000" for direction, start, end in episodes if direction == "up")
    assert len(found["readings"]) == 366
    assert found["readings"][36]["bsadf"] is None


@pytest.mark.parametrize(
    ("source", "transform", "lengths"),
    [
        (OIL, "level", (36, 37, 254, 392)),
        (LONG_DAILY, "log", (90, 4097, 6000)),
        ("sp500_shiller_monthly.csv", "log", (36, 37, 500, 1829)),
        ("nasdaq_daily.csv", "log", (90, 4097, 6000)),
    ],
    ids=case_id,
)
def test_a_prefix_gives_exactly_the_same_readings(source, transform, lengths, tmp_path):
    frame(source).to_csv(tmp_path / "whole.csv")
    lines = (tmp_path / "whole.csv").read_text().splitlines(True)
    (whole,) = as_json("replay", tmp_path / "whole.csv", "--transform", transform)["series"]
    assert whole["alerts"]
    for length in lengths:
        (tmp_path / "part.csv").write_text("".join(lines[: length + 1]))
        (part,) = as_json("replay", tmp_path / "part.csv", "--transform", transform)["series"]
        assert part["readings"] == whole["readings"][:length]
        assert part["alerts"] == [alert for alert in whole["alerts"] if alert["time"] <= part["readings"][-1]["time"]]


def test_the_result_is_the_same_from_a_path_a_frame_a_series_or_a_list(tmp_path):
    series = monthly(bubbly())
    first, *others = (
        bubblewatch.replay(source) for source in (price_file(tmp_path), series, series.to_frame(), series.tolist())
    )
    for other in others:
        assert other.readings["bsadf"].equals(first.readings["bsadf"])
    assert first.readings["bsadf"].equals(pd.Series(bubblewatch.bsadf([math.log(v) for v in series]), name="bsadf"))
    assert first.alerts["kind"].tolist() == ["onset", "end"] * len(first.episodes)
    assert first.episodes["start"].dtype.kind == "M"
    assert list(bubblewatch.replay(series[:50]).episodes.columns) == list(first.episodes.columns)


def test_an_undated_series_keeps_its_index():
    series = pd.Series(bubbly())
    series[:3] = None
    dated, undated = (bubblewatch.replay(source) for source in (monthly(series.to_numpy())[2:], series[2:]))
    assert undated.readings["time"].tolist() == list(range(3, 160))
    assert [pd.Timestamp(month(row)) for row in undated.episodes["start"]] == dated.episodes["start"].tolist() != []


@pytest.mark.parametrize(
    "call",
    [
        lambda s: bubblewatch.replay(s, resample="daily"),
        lambda s: bubblewatch.replay(s, resample_by="mean"),
        lambda s: bubblewatch.test(s, ivx_ar=1),
        lambda s: bubblewatch.evaluate(s),
        lambda s: bubblewatch.evaluate(prices=s, shocks="t"),
        lambda s: bubblewatch.fit(s, "markov-tvp", lags=2),
        lambda s: bubblewatch.fit(s[:5], "markov"),
        lambda s: bubblewatch.sweep(s, {"lags": 1}),
        lambda s: bubblewatch.sweep(s, {"lags": [0, 1]}, lags=3),
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(call):
    with pytest.raises(bubblewatch.InputError):
        call(monthly(bubbly()))


def test_a_constant_series_gets_no_verdict():
    flat = monthly([5.0] * 60)
    assert "too little" in repr(bubblewatch.replay(flat))
    assert "too little" in repr(bubblewatch.test(flat, paths=100))
    assert as_json("simulate")["transform"] == bubblewatch.replay(bubblewatch.simulate()).settings["psy-1"]["transform"]


def test_a_value_that_the_transform_cannot_take_is_rejected_and_the_rest_go_on(tmp_path):
    prices = bubbly()
    prices[[40, 41]] = -1, float("inf")
    result = bubblewatch.replay(monthly(prices))
    assert result.rejected["reason"].tolist() == ["transform", "non_finite"]
    assert len(result.readings) == 158
    assert "2 rejected" in command("replay", price_file(tmp_path, prices)).err


def test_a_stored_replay_is_what_the_service_would_store_and_can_be_repeated(db, tmp_path):
    prices = bubbly()
    prices[40] = -1
    file = price_file(tmp_path, prices)
    for _ in range(2):
        assert command("replay", file, "--db", db).status == 0
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/live.db", messages("price", prices)))
    assert query(db, "SELECT reason FROM rejected") == [("transform",)]
    assert "other settings" in refusal("replay", file, "--db", db, "--alpha", 0.01)

    (status,) = as_json("status", "--db", db)["series"]
    assert (status["name"], status["observations"], status["gaps"], status["feed"]) == ("price", 159, 1, "fresh")
    query(db, "UPDATE series SET received_at = received_at - 50 * 86400")
    assert "silent" in command("status", "--db", db).out
    onset, *_, end = as_json("alerts", "--db", db, "--series", "price")["alerts"]
    assert (
        as_json("alerts", "--db", db, "--limit", 1)["alerts"]
        == as_json("alerts", "--db", db, "--since", end["time"])["alerts"]
        == [end]
    )
    assert onset["message"] in command("alerts", "--db", db).out
    assert "no series 'x'" in refusal("alerts", "--db", db, "--series", "x")


@pytest.mark.parametrize("before", ["nothing", "a prefix", "a typo", "all"])
def test_a_stored_replay_equals_the_service_whatever_was_stored(before, tmp_path):
    prices = monthly(bubbly())
    url = f"sqlite:///{tmp_path}/a.db"
    stored = {"a prefix": prices[:90], "a typo": prices.mask(prices.index == month(50), 1.0), "all": prices}
    if before in stored:
        bubblewatch.replay(stored[before], db=url)
    bubblewatch.replay(prices, db=url)
    assert_same_results(url, fed(f"sqlite:///{tmp_path}/live.db", messages("price", prices)), alerts=False)


@pytest.mark.parametrize(("stored", "computed_again"), [(0, 0), (90, 70), (160, 0)])
def test_a_stored_replay_computes_again_only_what_extends_a_stored_series(stored, computed_again, tmp_path):
    prices = monthly(bubbly())
    url = f"sqlite:///{tmp_path}/a.db"
    if stored:
        bubblewatch.replay(prices[:stored], db=url)
    with mock.patch.object(BaseDetector, "compute", autospec=True, side_effect=BaseDetector.compute) as compute:
        bubblewatch.replay(prices, db=url)
    assert sum(len(call.args[1]) for call in compute.call_args_list) == len(prices) + computed_again


def test_a_replay_of_later_rows_carries_on_from_the_stored_ones(tmp_path):
    prices = monthly(bubbly())
    url = f"sqlite:///{tmp_path}/a.db"
    bubblewatch.replay(prices[:60], db=url)
    assert bubblewatch.replay(prices[50:], db=url).to_dict() == bubblewatch.replay(prices[50:]).to_dict()
    assert_same_results(url, fed(f"sqlite:///{tmp_path}/live.db", messages("price", prices)))


def test_names_stay_text_in_exports(tmp_path):
    names = ["=cmd|' /C calc'!A0", "../../up", "$x^{", "a;+1"]
    pd.concat([monthly(bubbly(i), name) for i, name in enumerate(names)], axis=1).to_csv(tmp_path / "p.csv")
    outputs = [
        "--readings-csv",
        tmp_path / "r.csv",
        "--episodes-csv",
        tmp_path / "e.csv",
        "--plot",
        tmp_path / "c" / "{series}.svg",
    ]
    assert command("replay", tmp_path / "p.csv", "--all-columns", *outputs).status == 0
    for file in ("r.csv", "e.csv"):
        with (tmp_path / file).open() as stream:
            assert {row["series"] for row in csv.DictReader(stream)} == {"'" + names[0], *names[1:3], "a;'+1"}
    assert len(list((tmp_path / "c").glob("*.svg"))) == len(list(tmp_path.rglob("*.svg"))) == 4
    assert command("replay", tmp_path / "p.csv", "--all-columns", "--plot", tmp_path / "all.png").status == 0
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_shows_the_readings():
    result = bubblewatch.replay(monthly(bubbly()))
    price, statistic = result.plot().axes
    assert list(price.lines[0].get_ydata()) == result.readings["value"].tolist()
    assert statistic.lines[1].get_ydata()[-1] == result.readings["threshold"].iloc[-1]
    assert len(price.patches) - len(result.untested) == len(result.episodes) + result.episodes["escalated"].count() > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--min-window 500", "160 usable observations, but min_window is 500"),
        ("--lags 13", "lags"),
        ("--alpha 2", "alpha"),
        ("--max-window 10", "below min_window"),
        ("--min-window 5", "at least 6"),
        ("--divide-by rent", "no column 'rent'"),
        ("--start 2100", "no values between"),
        ("--start soon", "--start"),
        ("--nope", "--nope"),
        ("--plot a.gif", ".png"),
        ("--db mysql://x", "not supported"),
        ("--report {file}", "overwritten"),
        ("--model {file}", "cannot load the fit"),
        ("--report {file}/a.html", "cannot write"),
        ("--db {file}", "not a database"),
    ],
)
def test_bad_requests_get_one_line_and_status_2(tmp_path, flags, words):
    file = price_file(tmp_path)
    before = file.read_bytes()
    assert words in refusal("replay", file, *flags.format(file=file).split())
    assert file.read_bytes() == before


def test_missing_files_are_named(tmp_path):
    assert "No such file" in refusal("replay", tmp_path / "none.csv")
    assert "no database at" in refusal("status", "--db", f"sqlite:///{tmp_path}/none.db")
    assert not list(tmp_path.iterdir())


def test_the_demo_finds_the_oil_run_up_and_can_be_run_twice(tmp_path):
    (oil, simulated), again = (as_json("demo", "--folder", tmp_path)["series"] for _ in range(2))
    assert [oil, simulated] == again
    assert "Simulated" in simulated["name"]
    assert any(e["direction"] == "up" and e["start"] < "2008" and e["end"] > "2008-06" for e in oil["episodes"])
    assert len(as_json("alerts", "--db", tmp_path / "demo.db")["alerts"]) == len(oil["alerts"] + simulated["alerts"])
    assert "Energy Information Administration" in (tmp_path / "report.html").read_text()
