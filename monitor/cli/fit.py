"""`fit`. Its flags come from the models themselves."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, check_outputs, flags_of, given, json_flag, reader_flags, show
from bubblewatch.cli.replay import draw
from bubblewatch.core.models.interface import catalogue
from bubblewatch.core.settings import Settings
from bubblewatch.research import fit as estimation
from bubblewatch.sinks.export.files import file_name


def _model_flags(command: Callable[..., None]) -> Callable[..., None]:
    seen: set[str] = set()
    for model in catalogue().values():
        command = flags_of(model.options, leave=seen)(command)
        seen |= set(model.options.model_fields)
    return command


@click.command()
@click.argument("file")
@click.option("--model", required=True, type=click.Choice(list(catalogue())))
@click.option("--save", type=OUTPUT, help="Save the fit as JSON, for replay --model or the service.")
@click.option("--plot", type=OUTPUT, help="Write a PNG, SVG or PDF chart.")
@json_flag
@_model_flags
@flags_of(Settings, leave=set(Settings.model_fields) - {"frequency"})
@reader_flags
def fit(file: str, model: str, save: Path | None, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit a model to all of FILE. For several series, put {series} in the names of the outputs."""
    check_outputs(file, save, plot)
    fitted = estimation.fit(file, model, **given(flags))
    names = [series["name"] for series in fitted["series"]]
    show(fitted, as_json)
    if save:
        for name in names:
            fitted.save(str(save).replace("{series}", file_name(name)), name if "{series}" in str(save) else None)
    if plot:
        draw(fitted, names, plot)
