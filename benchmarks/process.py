"""Whole commands, from the interpreter's start to its end."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, best, format_seconds, timed, within
from support.data import OIL, ROOT, reference

_COMMAND = str(Path(sys.executable).with_name("bubblewatch"))


def _run(*arguments: object) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True, env=environment)


def commands() -> Iterator[Row]:
    replay, usage, imports = best(
        partial(_run, _COMMAND, "replay", reference("sp500_shiller_monthly.csv")),
        partial(_run, _COMMAND, "--help"),
        partial(_run, sys.executable, "-c", "import numba, pandas"),
    )
    yield within("`replay` of Shiller's 1,830 months; importing numba and pandas", replay, imports)
    yield within("`bubblewatch --help`; the same imports", usage, imports)
    yield _storing_row()


def _storing_row() -> Row:
    replay = (_COMMAND, "replay", reference("industries_monthly.csv", "panels"), "--all-columns")

    def with_database() -> None:
        with tempfile.TemporaryDirectory() as folder:
            _run(*replay, "--db", f"{folder}/a.db")

    return within("`replay --db` of 49 industries; without `--db`", *best(with_database, partial(_run, *replay)))


def install() -> Iterator[Row]:
    """Install the committed code as a user would, and time the first runs, which compile."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _run(sys.executable, "-m", "venv", "--without-pip", folder)
        pip = (sys.executable, "-m", "pip", "--python", folder / "bin" / "python")
        _run(*pip, "install", "--no-compile", f"git+{ROOT.as_uri()}")
        size = sum(file.lstat().st_size for file in (folder / "lib").rglob("*"))
        yield {"What": "A default install, without bytecode", "First": f"{size / 2**20:.0f} MiB", "Later": ""}

        # pip compiles the modules by default. It also passes over the few files that are not valid Python.
        _run(
            folder / "bin" / "python",
            "-c",
            "import compileall, sys; compileall.compile_dir(sys.argv[1])",
            folder / "lib",
        )
        works = {"`replay` of 393 months": ["replay"], "`fit --model markov` of them": ["fit", "--model", "markov"]}
        for what, arguments in works.items():
            work = partial(_run, folder / "bin" / "bubblewatch", *arguments, OIL)
            yield {"What": what, "First": format_seconds(timed(work)), "Later": format_seconds(timed(work))}
