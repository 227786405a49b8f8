"""Frames and series of polars and Arrow give what pandas' do."""

from collections import deque

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bubblewatch
from bubblewatch import InputError
from support.data import bubbly, monthly

PRICES = bubbly()
PANDAS = monthly(PRICES).to_frame().assign(cpi=np.linspace(1, 2, 160)).reset_index()
POLARS = pl.DataFrame(
    {"date": [day.date() for day in PANDAS["date"]], "price": PRICES, "cpi": PANDAS["cpi"].to_numpy()}
)
TABLES = {
    "polars": POLARS,
    "polars with times": POLARS.with_columns(pl.col("date").cast(pl.Datetime("ns", "UTC"))),
    "polars with decimals": POLARS.with_columns(pl.col("price").round(4).cast(pl.String).cast(pl.Decimal(18, 4))),
    "lazy polars": POLARS.lazy(),
    "Arrow": pa.Table.from_pandas(PANDAS),
    "Arrow batch": pa.RecordBatch.from_pandas(PANDAS),
}
SERIES = {
    "polars": pl.Series(PRICES),
    "polars column": pl.DataFrame({"value": PRICES}),
    "Arrow": pa.array(PRICES),
    "chunked Arrow": pa.chunked_array([PRICES[:9], PRICES[9:]]),
    "Arrow column": pa.table({"value": PRICES}),
    "deque": deque(PRICES),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_replayed_as_a_pandas_frame_is(kind):
    result = bubblewatch.replay(TABLES[kind], divide_by="cpi")
    assert result.to_dict() == bubblewatch.replay(PANDAS, divide_by="cpi").to_dict()
    assert "up" in result.episodes["direction"].tolist()


@pytest.mark.parametrize("kind", ["polars", "Arrow"])
def test_every_public_function_takes_a_table(kind):
    calls = [
        lambda table: bubblewatch.test(table, paths=100),
        lambda table: bubblewatch.score(table),
        lambda table: bubblewatch.sweep(table, {"confirm": [1, 2]}),
        lambda table: bubblewatch.evaluate(prices=table, paths=100),
        lambda table: bubblewatch.fit(table, "deflating", dividend="cpi"),
        lambda table: bubblewatch.replay(monthly(PRICES), join=table, divide_by="cpi"),
    ]
    for call in calls:
        assert call(TABLES[kind]).to_dict() == call(PANDAS).to_dict()


@pytest.mark.parametrize("kind", SERIES)
def test_a_series_is_read_as_a_list_is(kind):
    assert bubblewatch.replay(SERIES[kind]).to_dict() == bubblewatch.replay(PRICES.tolist()).to_dict()
    np.testing.assert_array_equal(bubblewatch.bsadf(SERIES[kind]), bubblewatch.bsadf(PRICES))
    assert bubblewatch.Detector().extend(SERIES[kind])[-1] == bubblewatch.Detector().extend(PRICES)[-1]


def test_missing_values_are_skipped():
    with_nulls = POLARS.with_columns(pl.when(pl.col("price") < 100).then(pl.col("price")))
    assert bubblewatch.replay(with_nulls).readings["value"].tolist() == PRICES[PRICES < 100].tolist()


class OtherFrame:
    """A frame of some other library, whose dates become numbers in an array."""

    def __array__(self, dtype=None, copy=None):
        return np.column_stack([np.arange(160.0), PRICES])


@pytest.mark.parametrize(
    "source",
    [OtherFrame(), set(PRICES), object(), POLARS["date"], pa.array(PANDAS["date"]), pd.Index(PANDAS["date"])],
    ids=lambda source: type(source).__name__,
)
def test_anything_else_is_refused(source):
    with pytest.raises(InputError):
        bubblewatch.replay(source)
    with pytest.raises(InputError):
        bubblewatch.bsadf(source)
