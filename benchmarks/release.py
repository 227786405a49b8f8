"""Whole commands, beside those of the first release, which is taken from git."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import Row, faster, timed, within
from support.data import ROOT, reference

FIRST_RELEASE = "ee7ed89"
# The scripts below run in a process of their own. This one runs under the first release, and uses its test helpers.
_FILL = """
import sys
from support.data import message
from support.feed import fed
fed(sys.argv[1], [message(f"s{i}", 0, 1.0) for i in range(100_000)], 10_000, max_series=10**6)
"""
# This one runs under both versions, so it uses only public names.
_PANEL = """
import timeit
import numpy as np, pandas as pd, bubblewatch
prices = np.exp(4 + 0.01 * np.random.default_rng(0).normal(size=(8913, 69)).cumsum(axis=0)).round(4)
frame = pd.DataFrame(prices, pd.bdate_range("1980-01-01", periods=len(prices), name="date")).add_prefix("s")
logs = np.log(prices.T.copy())
for work in (lambda: bubblewatch.replay(frame), lambda: [bubblewatch.bsadf(x, 90, 1, 2520) for x in logs]):
    print(min(timeit.repeat(work, "gc.enable()", number=1, repeat=3)))
"""
# The scrape needs internal names, which differ between the versions.
_CURRENT_IMPORTS = """
from bubblewatch.service.web.app import WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.queries import SourceFilter
sources = SourceFilter(("test",))
make_app = WebApp
"""
_FIRST_RELEASE_IMPORTS = """
from bubblewatch.service.web import Site
from bubblewatch.sinks.metrics import Metrics
from bubblewatch.sinks.store.queries import Sources
sources = Sources(("test",))
make_app = Site
"""
_SCRAPE = """
import sqlite3, sys, time
from bubblewatch.service.health import Health
from bubblewatch.sinks.store.database import Database
with sqlite3.connect(sys.argv[1]) as connection:
    connection.execute("UPDATE series SET bsadf = random() / 1e19, threshold = random() / 1e19")
database = Database(sys.argv[1]).open()
metrics = Metrics(database, [])
metrics.sources = sources
start = time.perf_counter()
assert make_app(database, metrics, Health()).answer("/metrics").body.count("bubblewatch_bsadf{") == 100_000
print(time.perf_counter() - start)
"""


class _Version(NamedTuple):
    """One version of bubblewatch. Both versions use this environment's packages."""

    python_path: str
    cache: Path
    working_folder: Path

    def python(self, *arguments: object) -> str:
        """Run Python with this version, and return what it prints."""
        environment = os.environ | {"PYTHONPATH": self.python_path, "BUBBLEWATCH_CACHE": str(self.cache)}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(
            command, env=environment, cwd=self.working_folder, text=True, stderr=subprocess.DEVNULL
        )

    def time_command(self, *arguments: object) -> float:
        return timed(partial(self.python, "-m", "bubblewatch", *arguments))


def _checkout(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, capture_output=True).stdout
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def _first_release(folder: Path) -> _Version:
    """Check out the first release, and arrange its folders as the installed package has them."""
    checkout = _checkout(FIRST_RELEASE, folder / "old")
    package = (checkout / "monitor").rename(checkout / "bubblewatch")
    for part in ("core", "sinks"):
        (checkout / part).rename(package / part)
    return _Version(f"{checkout}{os.pathsep}{checkout / 'tests'}", cache=checkout, working_folder=folder)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old = _first_release(folder)
        new = _Version(str(ROOT / "tests"), cache=folder / "new", working_folder=folder)
        yield from _panel_rows(new, old)
        yield from _simulation_rows(new, old)
        yield _scrape_row(new, old, folder)


def _panel_rows(new: _Version, old: _Version) -> Iterator[Row]:
    replay, kernel = map(float, new.python("-c", _PANEL).split())
    old_replay, old_kernel = map(float, old.python("-c", _PANEL).split())
    yield within("`replay` of 69 daily series, 615,000 observations; the kernel on one thread", replay, kernel, 1)
    yield within("The same; the first release's kernel on one thread", replay, old_kernel, 1)
    yield faster("The same; the first release's `replay`", replay, old_replay, 3.2)


def _simulation_rows(new: _Version, old: _Version) -> Iterator[Row]:
    def time_both(*arguments: object) -> tuple[float, float]:
        return new.time_command(*arguments), old.time_command(*arguments)

    nasdaq = reference("nasdaq_daily.csv")
    # These short runs compile the kernels.
    small = ["--max-window", 90, "--control-window", 2, "--paths", 100]
    for lags in (1, 2):
        time_both("test", nasdaq, "--end", "1971", "--lags", lags, *small)
    time_both("replay", nasdaq, "--end", "1971", "--thresholds", "wild")

    times = time_both("test", nasdaq)
    yield faster("`test` on daily NASDAQ; the first release", *times, 5)
    times = time_both("replay", nasdaq, "--thresholds", "wild")
    yield faster("`replay --thresholds wild` on it; the same", *times, 5)
    times = time_both("thresholds", "--frequency", "daily", "--lags", 2)
    yield faster("Daily thresholds with no shipped table, lag 2; the same", *times, 5)


def _scrape_row(new: _Version, old: _Version, folder: Path) -> Row:
    old.python("-c", _FILL, folder / "old.db")
    shutil.copy(folder / "old.db", folder / "new.db")
    new_time = float(new.python("-c", _CURRENT_IMPORTS + _SCRAPE, folder / "new.db"))
    old_time = float(old.python("-c", _FIRST_RELEASE_IMPORTS + _SCRAPE, folder / "old.db"))
    return faster("/metrics with 100,000 series; the same", new_time, old_time, 5)


def demo() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        new_time, new_size = _make_demo("HEAD", Path(name))
        old_time, old_size = _make_demo(FIRST_RELEASE, Path(name))
        work = f"`make demo` from nothing, {new_size:.0f} MB; the first release, {old_size:.0f} MB"
        yield faster(work, new_time, old_time, 2)


def _make_demo(commit: str, parent: Path) -> tuple[float, float]:
    """Run `make demo` in a fresh checkout with empty caches, and return the seconds and the megabytes installed."""
    folder = _checkout(commit, parent / commit)
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MAKEFLAGS")}
    for cache in ("BUBBLEWATCH_CACHE", "MPLCONFIGDIR", "PIP_CACHE_DIR", "UV_CACHE_DIR"):
        environment[cache] = str(folder / "caches" / cache)
    make = partial(subprocess.run, ["make", "demo"], cwd=folder, env=environment, check=True, capture_output=True)
    seconds = timed(make)
    megabytes = sum(file.lstat().st_size for file in (folder / ".venv").rglob("*")) / 1e6
    return seconds, megabytes
