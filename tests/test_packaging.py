"""The package as others install it. Its dependencies are borrowed from this environment, which saves minutes."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support.data import ROOT
from support.servers import program


def run(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    for name in ("core", "sinks", "monitor", "tests"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


def demo_from(requirement, folder, block_own_cache):
    site = folder / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        site,
        requirement,
    )
    if block_own_cache:  # as a read-only folder would, even for root
        for package in site.glob("bubblewatch/**/__init__.py"):
            package.with_name("__pycache__").touch()
    (folder / "monitor.py").write_text("raise SystemExit('a user\\'s own module was imported')")
    # -S keeps the editable install's path file out.
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    environment = os.environ | {"PYTHONPATH": paths, "XDG_CACHE_HOME": str(folder / "cache"), "NUMBA_CACHE_DIR": ""}
    assert "WTI crude oil has been in an explosive rise" in run(
        sys.executable, "-S", "-m", "bubblewatch", "demo", cwd=folder, env=environment
    )


def test_the_wheel_runs_from_a_read_only_folder_and_holds_only_our_own_data(source, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = [Path(name) for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name]
    assert {name.parts[0] for name in names} == {"bubblewatch"}
    others = {
        name.parent.name if name.suffix != ".csv" else name.name
        for name in names
        if name.suffix not in (".py", ".typed")
    }
    assert others == {"tables", "templates", "track_records", "demo", "wti.csv", "us_states_quarterly.csv"}
    demo_from(wheel, tmp_path, block_own_cache=True)
    assert list((tmp_path / "cache").rglob("*advance*.nbc"))


@pytest.mark.long
def test_a_git_url_installs(source, tmp_path):
    git = [
        program("git"),
        "-C",
        source,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init"], ["add", "."], ["commit", "-m", "Add the source"]):
        run(*git, *step)
    demo_from(f"git+{source.as_uri()}", tmp_path, block_own_cache=False)
