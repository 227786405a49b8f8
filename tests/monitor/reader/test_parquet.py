"""Parquet files, against pyarrow's reading of them."""

import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bubblewatch
from support.data import bubbly, monthly

PRICES = monthly(bubbly())
TABLE = PRICES.reset_index()
FRAMES = {
    "a dated index": PRICES.to_frame(),
    "an unnamed index": PRICES.rename_axis(None).to_frame(),
    "periods": PRICES.to_period("M").to_frame(),
    "a column of periods": TABLE.assign(date=TABLE["date"].dt.to_period("M")),
    "a zone": PRICES.tz_localize("Asia/Tokyo").to_frame(),
    "dates": TABLE.assign(date=TABLE["date"].dt.date),
    "text dates": TABLE.astype({"date": str}),
    "a range of years": pd.DataFrame({"price": bubbly()}, pd.RangeIndex(1800, 1960, name="year")),
    "years": pd.DataFrame({"price": bubbly()}, np.arange(1800, 1960)),
    "decimals": TABLE.assign(price=[Decimal(f"{price:.4f}") for price in PRICES]),
    "single precision": TABLE.astype({"price": "float32"}),
    "missing integers": TABLE.assign(price=(PRICES.to_numpy() * 100).round())
    .astype({"price": "Int64"})
    .mask(PRICES.iloc[9] == TABLE),
    "categories": pd.concat([TABLE.assign(series=name) for name in "ab"]).astype({"series": "category"}),
    "two levels of index": pd.concat({"a": PRICES, "b": 2 * PRICES}, names=["series"]).to_frame(),
    "two levels of headings": pd.concat({("Close", "A"): PRICES, ("Close", "B"): 2 * PRICES}, axis=1),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_file_reads_as_the_frame_that_pyarrow_finds_in_it(name):
    data = FRAMES[name].to_parquet(row_group_size=50)
    options = {"all_columns": True} if "headings" in name else {}
    expected = bubblewatch.replay(pd.read_parquet(io.BytesIO(data)), **options).readings
    readings = bubblewatch.replay(data, **options).readings
    assert len(readings) >= 155
    pd.testing.assert_frame_equal(readings, expected)


@pytest.mark.parametrize("compression", ["uncompressed", "snappy", "gzip", "brotli", "lz4", "zstd"])
def test_every_compression_is_read(compression):
    data = io.BytesIO()
    pl.from_pandas(TABLE).write_parquet(data, compression=compression)
    assert bubblewatch.replay(data.getvalue()).readings["value"].tolist() == PRICES.tolist()


def test_pyarrow_is_not_needed(tmp_path):
    FRAMES["periods"].to_parquet(tmp_path / "a.parquet")
    script = "import sys; sys.modules['pyarrow'] = None; import bubblewatch\n"
    script += "print(len(bubblewatch.replay('a.parquet').readings))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "160\n"
