"""The `fit` command. Its flags come from the models themselves."""

from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, Command, flags_of, frequency_flag, given, json_flag, reader_flags
from bubblewatch.cli.help import command
from bubblewatch.cli.output import SERIES_PLACEHOLDER, check_outputs, path_for_series, save_charts, show
from bubblewatch.core.models.interface import catalogue
from bubblewatch.research.fit import fit


def _model_flags(command: Command) -> Command:
    """Add the options of every model. An option that several models share gets one flag."""
    seen: set[str] = set()
    for model in catalogue().values():
        command = flags_of(model.options, exclude=seen)(command)
        seen |= set(model.options.model_fields)
    return command


@command("fit", "fit prices.csv --model markov --plot chart.png")
@click.argument("file")
@click.option("--model", required=True, type=click.Choice(list(catalogue())))
@click.option("--save", type=OUTPUT, help="Save the fit as JSON, for replay --model or the service.")
@click.option("--plot", type=OUTPUT, help="Write a PNG, SVG or PDF chart.")
@json_flag
@_model_flags
@frequency_flag
@reader_flags
def fit_command(*, file: str, model: str, save: Path | None, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit a model to all of FILE. For several series, put {series} in the names of the outputs."""
    check_outputs(file, save, plot)
    fitted = fit(file, model, **given(flags))
    names = [series["name"] for series in fitted["series"]]
    show(fitted, as_json=as_json)
    if save:
        for name in names:
            fitted.save(path_for_series(save, name), name if SERIES_PLACEHOLDER in str(save) else None)
    if plot:
        save_charts(fitted, names, plot)
