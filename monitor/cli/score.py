"""The `score` command."""

import logging
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, flags_of, given, json_flag, reader_flags, settings_flags, vintage_flags
from bubblewatch.cli.output import check_outputs, show
from bubblewatch.research.score import ScoreOptions, score

log = logging.getLogger(__name__)


@click.command("score")
@click.argument("file")
@flags_of(ScoreOptions)
@click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
@click.option("--save", type=OUTPUT, help="Save the counts by size of rise, for the setting track_record.")
@json_flag
@reader_flags
@vintage_flags
@settings_flags
def score_command(*, file: str, report: Path | None, save: Path | None, as_json: bool, **flags: Any) -> None:
    """Count the crashes that followed each kind of signal in FILE, beside the base rate and a plain run-up rule."""
    check_outputs(file, report, save)
    scorecard = score(file, **given(flags))
    if report:
        scorecard.to_html(report)
        log.info("wrote %s", report)
    if save:
        scorecard.save(save)
        log.info("wrote %s", save)
    show(scorecard, as_json=as_json)
