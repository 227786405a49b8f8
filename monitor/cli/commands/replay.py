"""The `replay` command."""

import logging
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import (
    OUTPUT,
    given,
    json_flag,
    parse_assignments,
    plot_flags,
    reader_flags,
    settings_flags,
    vintage_flags,
)
from bubblewatch.cli.help import command
from bubblewatch.cli.output import check_outputs, save_charts, show

log = logging.getLogger(__name__)


@command(
    "replay",
    "replay prices.csv --asset equity --report report.html",
    "replay prices.csv --end 2007-06 --plot chart.png",
)
@click.argument("file")
@click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
@plot_flags
@click.option("--readings-csv", type=OUTPUT, help="Write the readings as CSV.")
@click.option("--episodes-csv", type=OUTPUT, help="Write the episodes as CSV.")
@click.option("--db", metavar="URL", help="Store the results in this database.")
@click.option("--overwrite", is_flag=True, default=None, help="With --db: replace a different series of the same name.")
@click.option("--model", metavar="FILE", help="Run a saved fit beside the detector.")
@click.option(
    "--sweep", multiple=True, metavar="NAME=A,B", help="Show which episodes survive these values. Repeatable."
)
@json_flag
@reader_flags
@vintage_flags
@settings_flags
def replay_command(
    *,
    file: str,
    report: Path | None,
    plot: Path | None,
    title: str,
    readings_csv: Path | None,
    episodes_csv: Path | None,
    sweep: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """Backtest FILE (or a URL, or - for standard input) as if its prices were arriving one by one."""
    from bubblewatch.backtest.replay import replay

    outputs = [path for path in (report, plot, readings_csv, episodes_csv) if path]
    if sweep:
        if outputs or flags["db"]:
            raise click.UsageError("--sweep prints a table, and writes no file or database.")
        _show_sweep(file, sweep, given(flags), as_json=as_json)
        return
    for source in (file, *flags["join"]):
        check_outputs(source, *outputs)
    result = replay(file, **given(flags))
    if plot:
        save_charts(result, result.settings, plot, title=title)
    if report:
        result.to_html(report)
    if readings_csv:
        result.to_csv(readings_csv, "readings")
    if episodes_csv:
        result.to_csv(episodes_csv, "episodes")
    for path in outputs:
        log.info("wrote %s", path)
    show(result, as_json=as_json)


def _show_sweep(file: str, assignments: tuple[str, ...], options: dict[str, Any], *, as_json: bool) -> None:
    from bubblewatch.research.sweep import sweep

    grid = {name: values.split(",") for name, values in parse_assignments("--sweep", assignments).items()}
    show(sweep(file, grid, **options), as_json=as_json)
