import numpy as np
import pytest

import bubblewatch
from bubblewatch.core.offline.dating import least_squares_dates
from support.data import US_STATES, case_id, frame, reference
from support.simulations import naive, nulls


def readings_of(x, **settings):
    """Return a `Reading` whose fields are arrays."""
    return bubblewatch.Reading(*np.array(bubblewatch.Detector(**settings).extend(x)).T)


@pytest.mark.parametrize(("source", "column"), [(US_STATES, "ca"), ("nasdaq_monthly.csv", "close")], ids=case_id)
def test_cusum_is_pyexubers(source, column):
    x = np.log(frame(source)[column].to_numpy()[:400])
    theirs = pytest.importorskip("exuber").monitor_cusum(x, 100 / len(x))
    ours = readings_of(x, statistic="cusum", min_window=100)
    assert np.isnan(ours.bsadf[:100]).all()
    np.testing.assert_allclose(ours.bsadf[100:], theirs.stat[:, 0], rtol=1e-10)
    np.testing.assert_allclose(ours.threshold[100:], theirs.boundary[:, 0], rtol=1e-10)
    assert ((ours.p_value < 0.05) == (ours.bsadf > ours.threshold)).all()
    assert (ours.p_value < 0.05).any()


def test_max_is_a_plain_loop():
    x = naive.walk(0, 200)
    terms = {t: np.arange(1, 11) * np.diff(x[t - 10 : t + 1]) for t in range(10, 200)}
    ratios = {t: row.sum() / np.sqrt(row @ row) for t, row in terms.items()}
    ours = readings_of(x, statistic="max", alpha=0.2)
    for t in range(35, 200):
        training = range(max(10, t - 9 - 96), t - 9)
        np.testing.assert_allclose(ours.bsadf[t], ratios[t], rtol=1e-10)
        np.testing.assert_allclose(ours.threshold[t], max(ratios[s] for s in training), rtol=1e-10)


def test_max_keeps_its_rate_under_drift_once_it_has_its_training():
    assert 0.01 < nulls.alarm_rate(nulls.NULLS["drift 0.5σ"], 500, 1500, statistic="max") < 0.07


def test_least_squares_dates_of_the_dot_com_bubble():
    (found,) = bubblewatch.test(
        reference("nasdaq_monthly.csv"), column="close", start="1985", end="2013-08", paths=100
    )["series"]
    assert found["dating"] == {"onset": "1998-08-01", "peak": "2000-02-01", "recovery": "2001-09-01"}


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_dates_are_pyexubers(seed):
    x = 50 + naive.walk(seed, 200) + np.interp(np.arange(200), [70, 110, 130], [0, 60, 5])
    theirs = pytest.importorskip("exuber").dating_pdc(x, regimes=4)
    assert list(least_squares_dates(x).values()) == [theirs.origination[0], theirs.collapse[0], theirs.recovery[0]]
