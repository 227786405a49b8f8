"""The `test`, `simulate` and `evaluate` commands."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import (
    OUTPUT,
    Command,
    flags_of,
    given,
    json_flag,
    parse_assignments,
    plot_flags,
    reader_flags,
    settings_flags,
)
from bubblewatch.cli.help import command
from bubblewatch.cli.output import check_outputs, print_json, save_charts, show
from bubblewatch.core.settings import DEFAULTS
from bubblewatch.core.simulation.processes import BUBBLES, NOISES, defaults
from bubblewatch.research.evaluate import ComparisonOptions, evaluate
from bubblewatch.research.simulate import SimulationOptions, simulate
from bubblewatch.research.test import ALSO_SETTINGS, SampleOptions, test
from bubblewatch.sinks.export import files

log = logging.getLogger(__name__)


def _processes_help() -> str:
    lines = ["\b", "Processes and their parameters:"]  # click does not rewrap a paragraph that starts with \b
    for name, process in (NOISES | BUBBLES).items():
        parameters = " ".join(f"{key}={value}" for key, value in defaults(process).items())
        lines.append(f"  {name:17} {parameters}")
    return "\n".join(lines)


def _process_flag(default: str) -> Callable[[Command], Command]:
    return click.option("--process", default=default, show_default=True, metavar="NAME", help="See below.")


_param_flag = click.option("--param", multiple=True, metavar="NAME=N", help="A parameter of the process. Repeatable.")


@command("test", "test prices.csv --min-window psy --plot chart.png")
@click.argument("file")
@plot_flags
@flags_of(SampleOptions, exclude=ALSO_SETTINGS)
@json_flag
@reader_flags
@settings_flags
def test_command(*, file: str, plot: Path | None, title: str, as_json: bool, **flags: Any) -> None:
    """Test whether FILE was explosive at any time, and date its episodes.

    It takes the whole sample at once, as the papers do, so it looks ahead. `replay` shows what was known at the time,
    `score` what followed the signals, and `evaluate` how often the settings are wrong.
    """
    check_outputs(file, plot)
    findings = test(file, **given(flags))
    if plot:
        save_charts(findings, [series["name"] for series in findings["series"]], plot, title=title)
    show(findings, as_json=as_json)


@command("simulate", "simulate --process psy --length 200 --output bubble.csv", epilog=_processes_help())
@_process_flag("psy")
@_param_flag
@flags_of(SimulationOptions)
@json_flag
@click.option("--frequency", type=click.Choice(list(DEFAULTS)), default="monthly", help="How the rows are dated.")
@click.option("--output", type=OUTPUT, help="Write the CSV here, not to standard output.")
def simulate_command(*, process: str, param: tuple[str, ...], as_json: bool, output: Path | None, **flags: Any) -> None:
    """Write simulated prices as CSV. The column `explosive` marks the true dates. [default: 1 path of 120]"""
    frame = simulate(process, parse_assignments("--param", param), **given(flags))
    iso_dates = frame["time"].to_numpy().astype("datetime64[D]").astype(str)
    rows: list[Any] = frame.assign(time=iso_dates).to_dict("records")
    log.info("test these prices with --transform %s", frame.attrs["transform"])
    if output:
        files.write_csv(output, list(frame.columns), rows)
    if as_json:
        print_json({**frame.attrs, "rows": rows})
    elif not output:
        click.echo(files.csv_text(list(frame.columns), rows), nl=False)


@command(
    "evaluate", "evaluate --process garch", "evaluate prices.csv --detectors bsadf,robust", epilog=_processes_help()
)
@click.argument("file", required=False)
@_process_flag("gaussian")
@_param_flag
@flags_of(SimulationOptions)
@json_flag
@flags_of(ComparisonOptions)
@reader_flags
@settings_flags
def evaluate_command(*, file: str | None, process: str, param: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Measure false alarms, detection and delays on 1,000 simulated paths, or on bubble-free copies of FILE.

    It judges the settings, and says nothing of whether FILE has a bubble. For that, use `replay` or `test`.
    """
    findings = evaluate(process, parse_assignments("--param", param), prices=file, **given(flags))
    show(findings, as_json=as_json)
