"""`test`, `simulate` and `evaluate`."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import (
    OUTPUT,
    flags_of,
    given,
    json_flag,
    pairs,
    print_json,
    reader_flags,
    settings_flags,
    show,
)
from bubblewatch.core.settings import DEFAULTS
from bubblewatch.core.simulation.processes import BUBBLES, NOISES, defaults
from bubblewatch.research import evaluate as experiments
from bubblewatch.research import test as explosiveness
from bubblewatch.sinks.export import files

log = logging.getLogger(__name__)
_PROCESSES = "\b\nProcesses and their parameters:\n" + "\n".join(
    f"  {name:17} {' '.join(f'{key}={value}' for key, value in defaults(function).items())}"
    for name, function in (NOISES | BUBBLES).items()
)


def _process_flags(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    process = click.option("--process", default=default, show_default=True, metavar="NAME", help="See below.")
    parameter = click.option("--param", multiple=True, metavar="NAME=N", help="A parameter of the process. Repeatable.")
    return lambda command: process(parameter(flags_of(experiments.Design)(json_flag(command))))


@click.command()
@click.argument("file")
@flags_of(explosiveness.SampleOptions)
@json_flag
@reader_flags
@settings_flags
def test(file: str, as_json: bool, **flags: Any) -> None:
    """Test all of FILE at once for explosiveness, and date its episodes. Unlike replay, this looks ahead."""
    show(explosiveness.test(file, **given(flags)), as_json)


@click.command(epilog=_PROCESSES)
@_process_flags("psy")
@click.option("--frequency", type=click.Choice(list(DEFAULTS)), default="monthly", help="How the rows are dated.")
@click.option("--output", type=OUTPUT, help="Write the CSV here, not to standard output.")
def simulate(process: str, param: tuple[str, ...], as_json: bool, output: Path | None, **flags: Any) -> None:
    """Write simulated prices as CSV. The column `explosive` marks the true dates. [default: 1 path of 120]"""
    frame = experiments.simulate(process, pairs("--param", param), **given(flags))
    rows: list[Any] = frame.assign(time=frame["time"].to_numpy().astype("datetime64[D]").astype(str)).to_dict("records")
    log.info("test these with --transform %s", frame.attrs["transform"])
    if output:
        files.write_csv(output, list(frame.columns), rows)
    if as_json:
        print_json({**frame.attrs, "rows": rows})
    elif not output:
        click.echo(files.csv_text(list(frame.columns), rows), nl=False)


@click.command(epilog=_PROCESSES)
@click.argument("file", required=False)
@_process_flags("gaussian")
@flags_of(experiments.Comparison)
@reader_flags
@settings_flags
def evaluate(file: str | None, process: str, param: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Measure false alarms, detection and delays on 1,000 simulated paths, or on bubble-free copies of FILE."""
    show(experiments.evaluate(process, pairs("--param", param), prices=file, **given(flags)), as_json)
