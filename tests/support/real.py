"""Real house prices, and whether a database holds exactly what `replay` makes of them."""

import numpy as np
import pandas as pd
import pytest

import bubblewatch
from support.data import US_STATES
from support.service import as_json, query

STATES = ["az", "ca", "fl", "ma", "mi", "nv", "ny", "oh", "tx", "wa"]


def state_prices():
    return pd.read_csv(US_STATES, index_col="date", parse_dates=True)[STATES]


def assert_same_readings(db, expected):
    numbers = ["value", "bsadf", "threshold", "p_value"]
    stored = query(db, f"SELECT {', '.join(numbers)} FROM readings ORDER BY series, time")
    np.testing.assert_allclose(np.array(stored, float), expected.readings[numbers], rtol=0, atol=1e-9)


def assert_equals_replay(db, prices):
    """Returns replay's result."""
    expected = bubblewatch.replay(prices)
    assert_same_readings(db, expected)
    wanted = [alert for series in expected.to_dict()["series"] for alert in series["alerts"]]
    assert len(wanted) > 20
    stored = as_json("alerts", "--db", db, "--limit", 1000)["alerts"]
    stored.sort(key=lambda alert: (alert["series"], alert["seq"]))
    assert stored == [pytest.approx(alert, abs=1e-9) for alert in wanted]
    assert query(db, "SELECT * FROM revisions") == []
    return expected
