"""Whether ten or a hundred times the data costs no more than it should."""

import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import pandas as pd

import bubblewatch
from benchmarks.timing import Row, best, within
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from support.data import bubbly, monthly


def _as_csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv().encode()


def _as_xlsx(frame: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.to_excel(buffer)
    return buffer.getvalue()


def _as_nested_json(frame: pd.DataFrame) -> bytes:
    records = frame.reset_index().astype({"date": str}).to_dict("records")
    return json.dumps({"data": records}, indent=1).encode()


def vintages() -> Iterator[Row]:
    """Each release adds a month and revises the year before it."""
    prices = monthly(bubbly(0, 500, ()))

    def releases(count: int) -> pd.DataFrame:
        parts = [prices[:200].reset_index().assign(published=prices.index[200])]
        for end in range(201, 200 + count):
            revised = prices[end - 13 : end] * (1 + end / 1e5)
            parts.append(revised.reset_index().assign(published=prices.index[end]))
        return pd.concat(parts, ignore_index=True)

    replays = [partial(bubblewatch.replay, releases(count), published="published") for count in (300, 30)]
    yield within("Replaying 300 releases; 30", *best(*replays, rounds=3))


def reader() -> Iterator[Row]:
    prices = np.exp(4 + 0.01 * np.random.default_rng(0).normal(size=50_000).cumsum()).round(4)
    frame = pd.DataFrame({"s0": prices}, pd.date_range("1901-01-01", periods=len(prices), name="date"))
    for name, encode in (("CSV", _as_csv), ("xlsx", _as_xlsx), ("nested JSON", _as_nested_json)):
        read_large = partial(Reader(ReadOptions()).read, encode(frame))
        read_small = partial(Reader(ReadOptions()).read, encode(frame[:5000]))
        yield within(f"Reading 50,000 rows of {name}; 5,000", *best(read_large, read_small, rounds=3))


@contextmanager
def _site_with(series_count: int) -> Iterator[WebApp]:
    columns = []
    for number in range(series_count):
        bubble_start = 40 + number % 15
        columns.append(monthly(bubbly(number, 60, [(bubble_start, bubble_start + 15)]), f"s{number}"))
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/desk.db"
        bubblewatch.replay(pd.concat(columns, axis=1), db=path, group="all", robust_check=False)
        with closing(Database(path).open()) as database:
            yield WebApp(database, Metrics(database, []), Health())


def desk() -> Iterator[Row]:
    with _site_with(10_000) as large, _site_with(100) as small:
        for path in (
            "/",
            "/?on=1984-06-30",
            "/?q=1&sort=rise",
            "/api/series",
            "/api/readings?series=s1",
            "/api/alerts",
        ):
            assert large.answer(path).status == 200
            times = best(partial(large.answer, path), partial(small.answer, path))
            yield within(f"`{path}` with 10,000 series; with 100", *times)
