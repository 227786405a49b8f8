import numpy as np
import pytest
from scipy import signal

from bubblewatch import InputError
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.fundamentals.ivx import ivx
from bubblewatch.core.fundamentals.running_ivx import RunningResidual
from bubblewatch.core.settings import Settings
from support.data import frame
from support.simulations.rates import crossing_rate


def autoregressions(root, length, count):
    return signal.lfilter([1], [1, -root], np.random.default_rng(0).normal(size=(count, length)))


@pytest.mark.parametrize(("root", "length"), [(1.0, 120), (1.02, 120), (1.05, 60)])
def test_indirect_inference_removes_most_of_the_bias(root, length):
    estimates = [estimate_root(path) for path in autoregressions(root, length, 600)]
    least_squares = np.mean([estimate.root_ls for estimate in estimates]) - root
    indirect = np.mean([estimate.root for estimate in estimates]) - root
    assert least_squares < -0.015
    assert abs(indirect) < abs(least_squares) / 2


def test_the_interval_and_the_doubling_time():
    path = autoregressions(1.04, 121, 1)[0]
    found = estimate_root(path)
    assert found.root_ls == pytest.approx(np.polyfit(path[:-1], path[1:], 1)[0])
    assert found.root_high - found.root == pytest.approx(12.706 * (found.root**2 - 1) / found.root**120, rel=1e-4)
    assert found.root**found.doubling_time == pytest.approx(2)
    stationary = estimate_root(autoregressions(0.5, 100, 1)[0])
    assert (stationary.root_low, stationary.root_high, stationary.doubling_time) == (None, None, None)


def test_ivx_gives_kostakis_coefficients():
    data = frame("ivx_kms_monthly.csv")
    for names, expected in ((["de"], [-0.003287]), (["dp", "tbl"], [0.006145, -0.080717])):
        assert ivx(data["ret"].to_numpy(), data[names].to_numpy()).coefficients == pytest.approx(expected, abs=1e-6)


def test_ivx_ar_recovers_the_errors_autoregression():
    random = np.random.default_rng(1)
    x = random.normal(size=(3000, 2)).cumsum(axis=0)
    errors = signal.lfilter([1], [1, -0.5, -0.2], random.normal(size=3000))
    found = ivx(np.append(0, x[:-1] @ [0.3, -0.1]) + errors, x, ar_order=2)
    assert found.ar == pytest.approx([0.5, 0.2], abs=0.05)
    assert found.coefficients == pytest.approx([0.3, -0.1], abs=0.02)
    with pytest.raises(InputError, match="combination"):
        ivx(errors, x[:, [0, 0]])


def test_the_running_residual_equals_a_refit_at_every_step():
    random = np.random.default_rng(2)
    numbers = random.normal(size=60).cumsum()
    x = random.normal(size=(60, 2)).cumsum(axis=0)
    y = np.diff(numbers)
    z = np.zeros((60, 2))
    for t in range(1, 60):
        z[t] = (1 - t**-0.95) * z[t - 1] + x[t] - x[t - 1]
    expected = list(y[:13])
    for t in range(13, 59):
        # The forecast is linear in the past changes.
        weights = 1 / t + (z[:t] - z[:t].mean(axis=0)) @ np.linalg.solve(
            (x[:t] - x[:t].mean(axis=0)).T @ z[:t], x[t] - x[:t].mean(axis=0)
        )
        expected.append((y[t] - weights @ y[:t]) / np.sqrt(1 + weights @ weights))
    np.testing.assert_allclose(np.diff(RunningResidual(2).extend(numbers, x)), expected, rtol=0, atol=1e-9)


def test_a_constant_or_repeated_regressor_adds_nothing():
    numbers, x = np.random.default_rng(3).normal(size=(2, 80)).cumsum(axis=1)
    alone = RunningResidual(1).extend(numbers, x[:, None].copy())
    padded = RunningResidual(3).extend(numbers, np.column_stack([x, np.full(80, 0.375), 2 * x]))
    np.testing.assert_allclose(np.diff(padded)[20:], np.diff(alone)[20:], rtol=0, atol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("age", [36, 100, 400])
def test_the_running_residual_keeps_the_false_alarm_rate(age):
    alone, close, same = (crossing_rate(Settings.of(fundamentals="a,b"), age, 4000, rho) for rho in (0, 0.9, 1))
    assert 0.005 < alone < 0.04 < close <= 0.07
    assert same <= 0.07
