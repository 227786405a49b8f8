"""The options that no other test shows at work."""

import json

import numpy as np
import pytest

import bubblewatch
from bubblewatch.sources.kafka import publish
from support.data import bubbly, monthly, price_file
from support.servers import listening
from support.service import as_json, command, handled, query, write_config
from support.simulations.studies import deflating_paths

SMALL = {"min_window": 12, "max_window": 20, "control_window": 4}


def test_a_lag_rule_changes_the_statistic_and_gets_its_own_thresholds():
    fixed = bubblewatch.replay(bubbly(), lag_rule="fixed", **SMALL).readings
    chosen = bubblewatch.replay(bubbly(), lag_rule="bic", **SMALL).readings
    expected = bubblewatch.bsadf(np.log(bubbly()), 12, 1, 20, lag_rule="bic")
    np.testing.assert_allclose(chosen["bsadf"], expected, rtol=0, atol=1e-9)
    assert fixed["threshold"].iloc[-1] != chosen["threshold"].iloc[-1]


def test_thresholds_takes_paths_a_seed_threads_and_a_folder(tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SMALL.items()]
    flags += ["--paths=400", "--folder", tmp_path]
    one = as_json("thresholds", *flags, "--threads=1")
    two = as_json("thresholds", *flags, "--threads=2")
    other = as_json("thresholds", *flags, "--seed=1")
    assert one == two
    assert one["thresholds"] != other["thresholds"]
    assert [json.loads(path.read_text())["paths"] for path in tmp_path.iterdir()] == [400]


def test_test_takes_ivx_ar_a_seed_and_alpha():
    data = monthly(bubbly()).to_frame().assign(rate=bubbly(1, bubbles=()))
    options = {"column": "price", "fundamentals": "rate", "max_window": 100, "paths": 100}
    plain = bubblewatch.test(data, **options)["series"][0]
    other = bubblewatch.test(data, **options, ivx_ar=2, seed=1, alpha=0.2)["series"][0]
    assert (len(plain["ivx"]["ar"]), len(other["ivx"]["ar"]), plain["paths"]) == (0, 2, 100)
    assert plain["ivx"]["coefficients"] != other["ivx"]["coefficients"]
    critical_values = other["gsadf"]["critical_values"]
    assert critical_values["0.95"] != plain["gsadf"]["critical_values"]["0.95"]
    assert critical_values["0.95"] > critical_values["0.8"]


def test_simulate_takes_a_frequency_and_shocks():
    weekly = bubblewatch.simulate(frequency="weekly", shocks="gaussian")
    clustered = bubblewatch.simulate(frequency="weekly", shocks="garch")
    assert set(weekly["time"].diff().dt.days[1:]) == {7}
    assert not weekly["price"].equals(clustered["price"])


def test_the_models_options():
    path = deflating_paths(1)[0][["price", "dividend"]][:60]

    def markov(**options):
        return bubblewatch.fit(path, "markov", **({"paths": 60, "draws": 400} | options))["series"][0]

    usual = markov()
    assert usual == markov() != markov(seed=1)
    assert "psi2_0" in markov(lags=2)["parameters"]
    for change in ({"null": "gaussian"}, {"alpha": 0.5}):
        assert markov(**change)["diagnostics"]["log_odds_threshold"] < usual["diagnostics"]["log_odds_threshold"]
    for change in ({"particles": 20}, {"transform": "level"}, {"divide_by": "dividend"}):
        assert markov(**change)["diagnostics"]["log_odds"] != usual["diagnostics"]["log_odds"]
    assert markov(draws=4000)["diagnostics"]["effective_draws"] > usual["diagnostics"]["effective_draws"]
    variants = ({}, {"filter": "bootstrap", "particles": 30}, {"filter": "bootstrap", "particles": 30, "seed": 1})
    path = deflating_paths(1)[0][["price", "dividend"]]  # with its bubble, a fit converges sooner
    assert len({bubblewatch.fit(path, "deflating", **options).parameters["iota2"] for options in variants}) == 3


@pytest.mark.parametrize(
    ("flags", "expected"), [([], {"a": 2, "b": 3}), (["--inputs=b"], {"b": 3}), (["--inputs=none"], None)]
)
def test_publish_picks_the_inputs(tmp_path, monkeypatch, flags, expected):
    sent = []
    monkeypatch.setattr(publish, "publish", lambda releases, *_: sent.extend(*releases))
    (tmp_path / "p.csv").write_text("date,price,a,b\n2020-01-01,1,2,3\n")
    assert command("publish", tmp_path / "p.csv", "--bootstrap-servers", "127.0.0.1:1", *flags).status == 0
    assert [observation.inputs for observation in sent] == [expected]


def test_the_service_takes_a_limit_a_log_level_and_no_http(services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    files = {"paths": [price_file(tmp_path, name=name) for name in ("a.csv", "b.csv")]}
    service = services.start(
        db, files=files, limits={"series": 1}, log={"level": "error"}, environment={"BUBBLEWATCH_HTTP__LISTEN": "off"}
    )
    service.until(lambda: handled(db) == 320, "both files")
    assert not listening(service.port)
    assert (service.stop(), service.log) == (0, "")
    assert query(db, "SELECT reason, count(*) FROM rejected GROUP BY 1") == [("too_many_series", 160)]
    config = write_config(tmp_path / "c.toml", files=files, database={"url": db})
    assert [series["name"] for series in as_json("status", "--config", config)["series"]] == ["a"]
