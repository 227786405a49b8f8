import subprocess
import sys

import numpy as np
import pytest

from bubblewatch import SettingsError, bsadf, threshold_cache
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.core.thresholds.critical_values import CriticalValues
from bubblewatch.core.thresholds.simulation import run_maxima, simulate_table
from bubblewatch.core.thresholds.table import Table, TableKey, shipped_table
from support.simulations import naive
from support.simulations.rates import crossing_rate

SMALL = TableKey.of(Settings.of(min_window=10, max_window=30, control_window=5))


@pytest.mark.parametrize(
    ("frequency", "age"),
    [
        ("monthly", 36),
        ("monthly", 100),
        ("monthly", 400),
        ("monthly", 1200),
        ("daily", 90),
        ("daily", 1000),
        pytest.param("daily", 5000, marks=pytest.mark.long),
    ],
)
def test_default_thresholds_are_crossed_in_4_to_6_percent_of_control_windows(frequency, age):
    assert 0.04 <= crossing_rate(Settings.of(frequency=frequency), age, 8000) <= 0.06


def test_the_simulations_shortcut_equals_the_whole_sequence():
    paths = np.random.default_rng(0).normal(size=(5, 54)).cumsum(axis=1)
    ages = np.array([10, 17, 50])
    expected = [[bsadf(path[50 - age :], 10, 1, 30)[-5:].max() for age in ages] for path in paths]
    np.testing.assert_allclose(run_maxima(SMALL, paths, ages), expected, rtol=0, atol=1e-10)


def test_a_table_depends_on_its_seed_and_not_on_threads():
    one, two, other = (simulate_table(SMALL, 500, seed, threads) for seed, threads in ((0, 1), (0, 3), (1, 1)))
    assert one.quantiles == two.quantiles != other.quantiles


@pytest.mark.parametrize("frequency", DEFAULTS)
def test_every_frequency_ships_a_table_that_no_series_outgrows(frequency):
    settings = Settings.of(frequency=frequency)
    found = CriticalValues(settings, shipped_table).thresholds([settings.min_window, 3000, 10**6, 10**12])
    assert 0 < found[0] < found[1] <= found[2] <= found[3] < 3
    assert (found[1] == found[3]) == (settings.max_window is not None)


def test_the_kinds_of_threshold():
    kinds = ("fwer", "multiple", "pointwise", "sadf")
    fwer, multiple, pointwise, sadf = (
        threshold_cache.critical_values_for(Settings.of(thresholds=kind)).thresholds([36, 400]) for kind in kinds
    )
    assert multiple[0] == multiple[1] == fwer[0] < fwer[1]
    one_window = np.quantile([naive.adf(naive.walk(seed, 36), 1) for seed in range(10_000)], 0.95)
    assert (pointwise[0], sadf[0]) == pytest.approx((one_window, one_window), abs=0.06)
    assert pointwise[1] < fwer[1]
    assert sadf[1] == pytest.approx(1.47, abs=0.08)
    pwy = threshold_cache.critical_values_for(Settings.of(statistic="forward", thresholds="pwy"))
    assert pwy.threshold(100) == np.log(np.log(100)) / 100


def test_fleet_shares_alpha_out():
    assert 0.0005 < crossing_rate(Settings.of(fleet=50), 100, 40_000) < 0.0016


def test_a_statistic_cannot_take_anothers_table():
    with pytest.raises(SettingsError, match="other settings"):
        CriticalValues(Settings.of(statistic="sign"), lambda _: shipped_table(TableKey.of(Settings.of())))
    with pytest.raises(SettingsError, match="forward"):
        Settings.of(thresholds="pwy")


def test_concurrent_writers_and_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BUBBLEWATCH_CACHE", str(tmp_path))
    path = tmp_path / "thresholds" / SMALL.file_name
    path.parent.mkdir()
    path.write_text('{"format": 1, "cut sh')
    command = [
        sys.executable,
        "-m",
        "bubblewatch",
        "thresholds",
        "--min-window=10",
        "--max-window=30",
        "--control-window=5",
    ]
    writers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    assert len({writer.communicate()[0] for writer in writers}) == 1
    assert [writer.returncode for writer in writers] == [0, 0, 0]
    assert Table.model_validate_json(path.read_text()).quantiles == simulate_table(SMALL).quantiles


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BUBBLEWATCH_CACHE", str(tmp_path / "file"))
    assert threshold_cache.table_for.__wrapped__(SMALL).key == SMALL
    assert "BUBBLEWATCH_CACHE" in caplog.text
