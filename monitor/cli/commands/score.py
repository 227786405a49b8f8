"""The `score` command."""

import logging
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, flags_of, given, json_flag, reader_flags, settings_flags, vintage_flags
from bubblewatch.cli.help import command
from bubblewatch.cli.output import check_outputs, show
from bubblewatch.research.score import ScoreOptions, score

log = logging.getLogger(__name__)


@command("score", "score panel.csv --all-columns --asset housing")
@click.argument("file")
@flags_of(ScoreOptions)
@click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
@click.option("--save", type=OUTPUT, help="Save the counts by size of rise, for the setting track_record.")
@click.option("--plot", type=OUTPUT, help="Write a PNG, SVG or PDF chart.")
@json_flag
@reader_flags
@vintage_flags
@settings_flags
def score_command(
    *, file: str, report: Path | None, save: Path | None, plot: Path | None, as_json: bool, **flags: Any
) -> None:
    """Count the crashes that followed each kind of signal in FILE, beside the base rate and a plain run-up rule.

    It backtests FILE as `replay` does, and then looks at what came next. It needs many series or a long history.
    """
    check_outputs(file, report, save, plot)
    scorecard = score(file, **given(flags))
    if plot:
        from bubblewatch.sinks.report.canvas import save as save_figure

        save_figure(scorecard.plot(), plot)
    if report:
        scorecard.to_html(report)
        log.info("wrote %s", report)
    if save:
        scorecard.save(save)
        log.info("wrote %s", save)
    show(scorecard, as_json=as_json)
