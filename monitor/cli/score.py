"""`score`."""

import logging
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, check_outputs, flags_of, given, json_flag, reader_flags, settings_flags, show
from bubblewatch.research import score as scoring

log = logging.getLogger(__name__)


@click.command()
@click.argument("file")
@flags_of(scoring.ScoreOptions)
@click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
@json_flag
@reader_flags
@settings_flags
def score(file: str, report: Path | None, as_json: bool, **flags: Any) -> None:
    """Count the crashes that followed each kind of signal in FILE, beside the base rate and a plain run-up rule."""
    check_outputs(file, report)
    found = scoring.score(file, **given(flags))
    if report:
        found.to_html(report)
        log.info("wrote %s", report)
    show(found, as_json)
