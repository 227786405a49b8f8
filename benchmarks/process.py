"""Whole commands, from the interpreter's start to its end."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, best, spell, timed, within
from support.data import reference

_COMMAND = str(Path(sys.executable).with_name("bubblewatch"))


def _run(*line: object, **environment: str) -> None:
    subprocess.run(list(map(str, line)), check=True, capture_output=True, env=os.environ | environment)


def commands() -> Iterator[Row]:
    replay, usage, imports = best(
        partial(_run, _COMMAND, "replay", reference("sp500_shiller_monthly.csv")),
        partial(_run, _COMMAND, "--help"),
        partial(_run, sys.executable, "-c", "import numpy, numba, pandas, sqlalchemy"),
    )
    yield within(
        "`replay` of Shiller's 1,830 months; importing numpy, numba, pandas and sqlalchemy", replay, imports, 2
    )
    yield within("`bubblewatch --help`; the same imports", usage, imports, 0.5)


def first_run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        empty = {name: f"{folder}/{name}" for name in ("NUMBA_CACHE_DIR", "BUBBLEWATCH_CACHE", "MPLCONFIGDIR")}
        works = {
            "`demo`, compiling everything": (("demo", "--folder", f"{folder}/first"), "under 15 s"),
            "`demo` again": (("demo", "--folder", f"{folder}/second"), ""),
            "Daily thresholds with no shipped table, `--lags 2`": (
                ("thresholds", "--frequency", "daily", "--lags", 2),
                "under 60 s",
            ),
            "The same with `--lags 12`": (("thresholds", "--frequency", "daily", "--lags", 12), "under 60 s"),
            "The same with `--lags 4 --lag-rule bic`": (
                ("thresholds", "--frequency", "daily", "--lags", 4, "--lag-rule", "bic"),
                "under 60 s",
            ),
        }
        for work, (line, aim) in works.items():
            yield {"Work": work, "Time": spell(timed(partial(_run, _COMMAND, *line, **empty))), "Aim": aim}
