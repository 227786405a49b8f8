"""What the commands print on a terminal, and into a file."""

import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress

import pytest

from support.data import US_STATES, bubbly, messages
from support.feed import fed
from support.service import command

SLOW_WORK = """
import logging, time
from bubblewatch.cli import main
from bubblewatch.progress import progress_bar

main._configure_output()
with progress_bar("Working") as progress:
    for step in range(15):
        time.sleep(0.1)
        progress(step, 15)
    logging.getLogger("bubblewatch").warning("a warning")
print("the result")
"""


def on_a_terminal(*arguments, **variables):
    screen, device = pty.openpty()
    termios.tcsetwinsize(device, (24, 80))
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | variables
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=device, stderr=device, env=environment):
        os.close(device)
        printed = b""
        with suppress(OSError):  # which is how Linux tells that the other side has closed
            while chunk := os.read(screen, 65_536):
                printed += chunk
    os.close(screen)
    return printed.decode().replace("\r\n", "\n")


@pytest.fixture
def stored(tmp_path):
    names = ["gold", "a-series-with-a-rather-long-name-" * 4, "東京" * 30]
    return fed(f"sqlite:///{tmp_path}/a.db", [payload for name in names for payload in messages(name, bubbly()[:98])])


@pytest.mark.parametrize("line", ["status", "status --series gold", "alerts", "digest --since 1980"])
def test_the_stored_state_fits_80_columns_and_loses_nothing(stored, line, monkeypatch):
    whole = command(*line.split(), "--db", stored).out
    monkeypatch.setenv("COLUMNS", "80")
    fitted = command(*line.split(), "--db", stored).out
    assert max(map(len, whole.splitlines())) > 80 >= max(map(len, fitted.splitlines()))
    assert {word for word in whole.split() if len(word) < 20} <= set(fitted.split())
    if line.startswith("status"):  # the table goes on below, with each row under its name again
        assert re.search(r"^name .* trigger .*\n(.*\n)*gold .* any rise", fitted, re.M)


@pytest.mark.parametrize(
    "line", ["replay --all-columns", "replay --column ca", "test --column ca --paths 100", "inspect"]
)
def test_results_fit_80_columns(line, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = command(*line.split(), US_STATES).out.splitlines()
    assert len(lines) > 5
    assert [text for text in lines if len(text) > 80 and "bubblewatch replay" not in text] == []


def test_grades_have_colours_only_on_a_terminal_that_wants_them(stored):
    line = ["-m", "bubblewatch", "status", "--db", stored]
    assert "\x1b[31m\x1b[1mwarning" in on_a_terminal(*line)
    plain = on_a_terminal(*line, NO_COLOR="1")
    assert "\x1b" not in plain + command("status", "--db", stored).out
    assert max(map(len, plain.splitlines())) <= 80


def test_a_bar_shows_only_on_a_terminal_and_shares_no_line():
    printed = on_a_terminal("-c", SLOW_WORK)
    assert "Working:" in printed
    assert re.findall(r"\r +\r+([a-z ]+)\n", printed) == ["a warning", "the result"]
    redirected = subprocess.run([sys.executable, "-c", SLOW_WORK], capture_output=True, text=True)
    assert redirected.stderr == "note: this takes a while: working\na warning\n"


def test_help_sorts_commands_and_options_under_headings():
    assert re.search(r"(?s)Start here:.*replay.*Run live:.*Research:", command("--help").out)
    assert re.search(
        r"(?s)Examples:.*--report.*Picking from the file:.*--column.*The test:.*--lags", command("replay", "-h").out
    )


@pytest.mark.parametrize(
    ("typed", "offered"), [("bubblewatch mu", "mute"), ("bubblewatch replay --asset ho", "housing")]
)
def test_the_shell_completes(typed, offered):
    variables = {"_BUBBLEWATCH_COMPLETE": "bash_complete", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    done = subprocess.run(
        [sys.executable, "-m", "bubblewatch"], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.stdout == f"plain,{offered}\n"
