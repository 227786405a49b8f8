"""Whole commands, beside the first release's. That is taken from git, and borrows this environment's packages."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, faster, timed, within
from support.data import ROOT, reference

FIRST_RELEASE = "ee7ed89"
_FILL = """
import sys
from support.data import message
from support.feed import fed
fed(sys.argv[1], [message(f"s{i}", 0, 1.0) for i in range(100_000)], 10_000, max_series=10**6)
"""
_PANEL = """
import timeit
import numpy as np, pandas as pd, bubblewatch
prices = np.exp(4 + 0.01 * np.random.default_rng(0).normal(size=(8913, 69)).cumsum(axis=0)).round(4)
frame = pd.DataFrame(prices, pd.bdate_range("1980-01-01", periods=len(prices), name="date")).add_prefix("s")
logs = np.log(prices.T.copy())
for work in (lambda: bubblewatch.replay(frame), lambda: [bubblewatch.bsadf(x, 90, 1, 2520) for x in logs]):
    print(min(timeit.repeat(work, "gc.enable()", number=1, repeat=3)))
"""
_SCRAPE = """
import sqlite3, sys, time
from bubblewatch.service.health import Health
from bubblewatch.service.web import Site
from bubblewatch.sinks.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.queries import Sources
with sqlite3.connect(sys.argv[1]) as connection:
    connection.execute("UPDATE series SET " + ", ".join(f"{c} = random() / 1e19" for c in ("bsadf", "threshold")))
database = Database(sys.argv[1]).open()
metrics = Metrics(database, [])
metrics.sources, start = Sources(("test",)), time.perf_counter()
assert Site(database, metrics, Health()).answer("/metrics").body.count("bubblewatch_bsadf{") == 100_000
print(time.perf_counter() - start)
"""


def _checkout(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, capture_output=True).stdout
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nasdaq = reference("nasdaq_daily.csv")
        old = _checkout(FIRST_RELEASE, folder / "old")
        (old / "monitor").rename(old / "bubblewatch")
        for part in ("core", "sinks"):
            (old / part).rename(old / "bubblewatch" / part)
        paths = {"old": f"{old}{os.pathsep}{old / 'tests'}", "new": str(ROOT / "tests")}

        def python(version: str, *line: object) -> str:
            environment = os.environ | {"PYTHONPATH": paths[version], "BUBBLEWATCH_CACHE": str(folder / version)}
            return subprocess.check_output(
                [sys.executable, *map(str, line)], env=environment, cwd=folder, text=True, stderr=subprocess.DEVNULL
            )

        def both(*line: object) -> list[float]:
            return [timed(partial(python, version, "-m", "bubblewatch", *line)) for version in ("new", "old")]

        def panel(version: str) -> list[float]:
            return list(map(float, python(version, "-c", _PANEL).split()))

        (replay, kernel), (old_replay, old_kernel) = panel("new"), panel("old")
        yield within("`replay` of 69 daily series, 615,000 observations; the kernel on one thread", replay, kernel, 1)
        yield within("The same; the first release's kernel on one thread", replay, old_kernel, 1)
        yield faster("The same; the first release's `replay`", replay, old_replay, 3.2)

        small = ["--max-window", 90, "--control-window", 2, "--paths", 100]
        for lags in (1, 2):  # these compile the kernels
            both("test", nasdaq, "--end", "1971", "--lags", lags, *small)
        both("replay", nasdaq, "--end", "1971", "--thresholds", "wild")
        yield faster("`test` on daily NASDAQ; the first release", *both("test", nasdaq), 5)
        yield faster("`replay --thresholds wild` on it; the same", *both("replay", nasdaq, "--thresholds", "wild"), 5)
        yield faster(
            "Daily thresholds with no shipped table, lag 2; the same",
            *both("thresholds", "--frequency", "daily", "--lags", 2),
            5,
        )
        python("old", "-c", _FILL, folder / "old.db")
        shutil.copy(folder / "old.db", folder / "new.db")
        scrapes = [float(python(version, "-c", _SCRAPE, folder / f"{version}.db")) for version in ("new", "old")]
        yield faster("/metrics with 100,000 series; the same", *scrapes, 5)


def demo() -> Iterator[Row]:
    """Each from a fresh checkout, with empty caches of its own, the installers' too."""
    with tempfile.TemporaryDirectory() as name:
        times = []
        sizes = []
        for commit in ("HEAD", FIRST_RELEASE):
            folder = _checkout(commit, Path(name) / commit)
            environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MAKEFLAGS")}
            caches = ("BUBBLEWATCH_CACHE", "MPLCONFIGDIR", "PIP_CACHE_DIR", "UV_CACHE_DIR")
            environment |= {cache: str(folder / "caches" / cache) for cache in caches}
            times.append(
                timed(
                    partial(
                        subprocess.run, ["make", "demo"], cwd=folder, env=environment, check=True, capture_output=True
                    )
                )
            )
            sizes.append(sum(file.lstat().st_size for file in (folder / ".venv").rglob("*")) / 1e6)
        yield faster(f"`make demo` from nothing, {sizes[0]:.0f} MB; the first release, {sizes[1]:.0f} MB", *times, 2)
