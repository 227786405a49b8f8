"""A saved fit beside the detector."""

import json

import numpy as np
import pytest

import bubblewatch
from support.data import message
from support.feed import assert_same_results, fed
from support.service import as_json, command, handled, kafka, query, refusal
from support.simulations.studies import deflating_paths


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    (path,) = deflating_paths(1)
    path[["price", "dividend"]].to_csv(folder / "p.csv")
    quick = ["--paths", 20, "--draws", 400]
    found = {
        model: as_json(
            "fit",
            folder / "p.csv",
            "--model",
            model,
            *flags,
            "--save",
            folder / f"{model}.json",
            "--plot",
            folder / f"{model}.png",
        )
        for model, flags in (("deflating", []), ("markov", [*quick, "--divide-by", "dividend"]), ("markov-tvp", quick))
    }
    return folder, path, found


def payloads(name, path):
    return [message(name, t, row.price, dividend=row.dividend) for t, row in enumerate(path.itertuples())]


@pytest.mark.parametrize(
    ("model", "measure"),
    [("deflating", "bubble_share"), ("markov", "regime_probability"), ("markov-tvp", "regime_probability")],
)
def test_replay_with_a_saved_fit_gives_the_fits_filtered_values(saved, model, measure, tmp_path):
    folder, _, found = saved
    result = bubblewatch.replay(folder / "p.csv", model=folder / f"{model}.json")
    expected = np.array([reading[measure] for reading in found[model]["series"][0]["readings"]], dtype=float)
    np.testing.assert_allclose(result.readings[measure], expected, rtol=0, atol=1e-6)
    assert measure.replace("_", " ") in result.alerts["message"][0]
    result.to_html(tmp_path / "r.html")
    assert "by the attached model" in (tmp_path / "r.html").read_text()


def test_kill_9_changes_no_estimate(saved, broker, topic, services, tmp_path):
    folder, path, _ = saved
    sections = {name: {"model": str(folder / f"{name}.json")} for name in ("deflating", "markov-tvp")}
    everything = [
        payload for pair in zip(*(payloads(name, path) for name in sections), strict=True) for payload in pair
    ]
    db = f"sqlite:///{tmp_path}/a.db"
    broker.create(topic)
    broker.send(topic, everything)
    first = services.start(
        db, kafka=kafka(broker, topic, options={"session_timeout_ms": 6000, "max_poll_records": 1}), series=sections
    )
    first.until(lambda: handled(db) > 50, "progress")
    first.kill()
    assert handled(db) < len(everything)
    second = services.start(db, kafka=kafka(broker, topic, group=f"{topic}-2"), series=sections)
    second.until(lambda: handled(db) == len(everything), "the rest")
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", everything, sections=sections))
    metrics = second.metrics()
    latest = dict(query(db, "SELECT name, estimate FROM series"))
    assert (metrics["bubble_share", "deflating"], metrics["regime_probability", "markov-tvp"]) == (
        latest["deflating"],
        latest["markov-tvp"],
    )


def test_a_failing_model_blocks_no_alert(saved, tmp_path):
    folder, path, _ = saved
    bare = [message("a", t, price) for t, price in enumerate(path["price"])]
    db = fed(f"sqlite:///{tmp_path}/a.db", bare, model=str(folder / "deflating.json"))
    assert query(db, "SELECT count(estimate) FROM readings") == [(0,)]
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", bare))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "newer"),
        ({"model": "x"}, "no model 'x'"),
        ({"pi": 2}, "pi"),
        ({"frequency": "daily"}, "fitted to daily"),
    ],
)
def test_a_bad_saved_fit_is_refused(saved, tmp_path, change, words):
    folder = saved[0]
    (tmp_path / "f.json").write_text(json.dumps(json.loads((folder / "deflating.json").read_text()) | change))
    assert words in refusal("replay", folder / "p.csv", "--model", tmp_path / "f.json")


def test_fit_prints_a_summary_and_refuses_another_models_option(saved):
    assert "log odds" in command("fit", saved[0] / "p.csv", "--model", "markov-tvp", "--paths", 20, "--draws", 400).out
    assert "no option 'phi'" in refusal("fit", saved[0] / "p.csv", "--model", "markov", "--phi", 3)
    assert "no column 'rent'" in refusal("fit", saved[0] / "p.csv", "--model", "deflating", "--dividend", "rent")
