"""The docs' commands and examples run, and their references hold. `console` blocks need a checkout or a broker."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.data import ROOT, price_file
from support.service import command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    price_file(tmp_path, name="your-prices.csv")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page):
        if language == "toml":
            (tmp_path / "files.toml").write_text(text)
            assert command("run", "--check", "--config", tmp_path / "files.toml").status == 0
        elif language in ("sh", "python"):
            line = (
                ["bash", "-ec", text]
                if language == "sh"
                else [sys.executable, "-W", "error::FutureWarning", "-c", text]
            )
            done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            assert done.stdout


@pytest.mark.parametrize(
    "module",
    [
        "backtest.replay",
        "research.score",
        "detector",
        "core.detection.sequence",
        "core.option_names",
        "core.settings",
        "research.evaluate",
        "research.simulate",
        "research.test",
    ],
)
def test_the_docstrings_examples(module):
    found = doctest.testmod(importlib.import_module(f"bubblewatch.{module}"))
    assert found.attempted
    assert not found.failed


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_setting_key_metric_and_reason_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    facts = (ROOT / "tests" / "interface" / "surface.txt").read_text()
    names = re.findall(r"^(?:setting |reason |config (?:\w+\.)?|metric bubblewatch_(?=\w+ ))(\w+)", facts, re.M)
    assert len(names) > 60
    assert [name for name in names if f"`{name}" not in text] == []
