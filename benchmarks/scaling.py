"""Whether ten or a hundred times the data costs no more than it should."""

import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import pandas as pd

import bubblewatch
from benchmarks.timing import Row, best, within
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import Site
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from support.data import bubbly, monthly


def _saved(frame: pd.DataFrame, form: str) -> bytes:
    if form == "nested JSON":
        return json.dumps({"data": frame.reset_index().astype({"date": str}).to_dict("records")}, indent=1).encode()
    getattr(frame, "to_excel" if form == "xlsx" else "to_csv")(buffer := io.BytesIO())
    return buffer.getvalue()


def reader() -> Iterator[Row]:
    prices = np.exp(4 + 0.01 * np.random.default_rng(0).normal(size=50_000).cumsum()).round(4)
    frame = pd.DataFrame({"s0": prices}, pd.date_range("1901-01-01", periods=len(prices), name="date"))
    for form in ("CSV", "xlsx", "nested JSON"):
        times = best(*(partial(Reader(ReadOptions()).read, _saved(frame[:n], form)) for n in (50_000, 5000)), rounds=3)
        yield within(f"Reading 50,000 rows of {form}; 5,000", *times, 13)


def desk() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        sites = []
        for count in (10_000, 100):
            prices = pd.concat(
                [monthly(bubbly(i, 60, [(40 + i % 15, 55 + i % 15)]), f"s{i}") for i in range(count)], axis=1
            )
            bubblewatch.replay(prices, db=f"{folder}/{count}.db", group="all", robust_check=False)
            database = stack.enter_context(closing(Database(f"{folder}/{count}.db").open()))
            sites.append(Site(database, Metrics(database, []), Health()))
        for path in ("/", "/?q=1&sort=rise", "/api/series", "/api/readings?series=s1", "/api/alerts", "/api/notices"):
            assert sites[0].answer(path).status == 200
            yield within(f"`{path}` with 10,000 series; with 100", *best(*(partial(s.answer, path) for s in sites)), 10)
