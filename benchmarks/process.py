"""Whole commands, from the interpreter's start to its end."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, best, within
from support.data import reference

_COMMAND = str(Path(sys.executable).with_name("bubblewatch"))


def _run(*arguments: object) -> None:
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def commands() -> Iterator[Row]:
    replay, usage, imports = best(
        partial(_run, _COMMAND, "replay", reference("sp500_shiller_monthly.csv")),
        partial(_run, _COMMAND, "--help"),
        partial(_run, sys.executable, "-c", "import numba, pandas"),
    )
    yield within("`replay` of Shiller's 1,830 months; importing numba and pandas", replay, imports, 2)
    yield within("`bubblewatch --help`; the same imports", usage, imports, 0.5)
