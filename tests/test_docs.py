"""The manual's examples run and print what it shows, its links hold, and its reference is current.

On each page, the blocks run in order in one empty folder that holds `your-prices.csv`:

- `sh` and `python` blocks must succeed. An `output` block right after one must be what it printed, on a terminal 80
  columns wide. A line `...` stands for any lines, and `…` for any part of a line.
- A `toml` block must be a valid configuration, and its sources are not contacted. It is saved as
  `bubblewatch.toml` for the blocks that follow.
- `console` blocks are not run: they need a checkout, a download, a broker or a running service.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import nbclient
import nbformat
import pytest

from bubblewatch.service import config
from support import reference
from support.data import ROOT, price_file
from support.service import command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-W", "error::FutureWarning", "-c"]}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M)


def as_pattern(output):
    lines = output.strip("\n").split("\n")
    return "".join(r"(.*\n)*?" if line == "..." else re.escape(line).replace("…", ".*") + "\n" for line in lines)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"sh", "python", "toml"} & dict(blocks(page)).keys()], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    price_file(tmp_path, name="your-prices.csv")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "80", "PYTHONUNBUFFERED": "1"}
    for (language, text), (next_language, next_text) in pairwise([*blocks(page), ("", "")]):
        if language == "toml":
            (tmp_path / "bubblewatch.toml").write_text(text)
            loaded = config.load(tmp_path / "bubblewatch.toml")
            assert list(loaded.resolver().configs())
        elif language in RUNNERS:
            streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            done = subprocess.run([*RUNNERS[language], text], cwd=tmp_path, env=environment, text=True, **streams)
            assert done.returncode == 0, done.stdout
            printed = re.sub(r"note: this takes a while.*\n", "", done.stdout).strip("\n") + "\n"
            if next_language == "output":
                assert re.fullmatch(as_pattern(next_text), printed), printed


@pytest.mark.long
def test_each_commands_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = price_file(tmp_path, name="prices.csv")
    prices.write_text("".join(prices.read_text().splitlines(keepends=True)[:99]).replace("price", "prices"))
    shutil.copy(ROOT / "monitor" / "demo" / "us_states_quarterly.csv", "panel.csv")
    assert command("replay", "prices.csv", "--group", "metals", "--db", "bubblewatch.db").status == 0
    examples = [example for *_, listed in reference.all_commands() for example in listed.examples]
    examples.sort(key=lambda example: " series " in example and " status " not in example)
    assert len(examples) > len(list(reference.all_commands()))
    # These would not return, or need a broker; and a series can be dropped or renamed, but not both.
    not_run = ("demo --serve", "run --config", "publish", "series drop")
    for example in examples:
        arguments = shlex.split(example)[1:]
        if example.removeprefix("bubblewatch ").startswith(not_run):
            arguments.append("--help")
        done = command(*arguments)
        assert done.status == 0, (example, done.err)


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("<table" in data.get("text/html", "") for data in shown) == 4
    assert sum("image/png" in data for data in shown) == 2


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert path.read_text() == text, "run `make docs`"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, (page.name, target)


def test_every_setting_key_metric_and_reason_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    facts = (ROOT / "tests" / "interface" / "surface.txt").read_text()
    names = re.findall(r"^(?:setting |reason |config (?:\w+\.)?|metric bubblewatch_(?=\w+ ))(\w+)", facts, re.M)
    assert len(names) > 60
    assert [name for name in names if not re.search(rf"`\[*{name}", text)] == []
