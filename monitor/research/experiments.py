"""`simulate` and `evaluate`: prices with known bubbles, and what any settings make of them."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import read_samples
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.periods import PERIOD_OF, first_day, iso
from bubblewatch.core.settings import Settings, take
from bubblewatch.core.simulation import noise
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.simulation.scoring import FIGURES, score
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import aligned
from bubblewatch.sinks.progress import progress_bar
from bubblewatch.tables import curve_for

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROWS = 10_000_000
_WINDOWS = 4  # control windows in a path, by default


class Design(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    length: int | None = Field(None, ge=4, le=1_000_000, description="Observations in a path.")
    paths: int | None = Field(None, ge=1, le=10_000_000, description="The number of paths.")
    seed: int = Field(0, ge=0, description="The same seed gives the same paths.")
    shocks: str | None = Field(None, description="For the process psy: the random walk whose changes drive it.")


def simulate(
    process: str = "psy", parameters: Mapping[str, Any] | None = None, *, frequency: str = "monthly", **design: Any
) -> "pd.DataFrame":
    """Paths in long format, with `explosive` marking the true dates. `design` is `length`, `paths`, `seed`, `shocks`.

    >>> paths = simulate("psy", {"bubbles": 2}, length=200, paths=3, seed=1)
    >>> paths.shape, paths.attrs["transform"]
    ((600, 4), 'level')
    """
    import pandas as pd

    own = take(Design, design)
    if design:
        raise SettingsError(f"unknown argument {next(iter(design))!r}: a process's own go in `parameters`")
    length, count, made = own.length or 120, own.paths or 1, Process(process, parameters or {}, own.shocks)
    if length * count > _MAX_ROWS:
        raise SettingsError(f"that makes more than the limit of {_MAX_ROWS:,} rows: ask for fewer paths")
    days = _days_before_2020(length, Settings.of(frequency=frequency).frequency)
    drawn = made.draw(np.random.default_rng(own.seed), count, length)
    names = [f"{made.name}-{number}" for number in range(1, count + 1)]
    columns = {"price": drawn.prices, **drawn.columns, "explosive": drawn.explosive.astype(int)}
    frame = pd.DataFrame(
        {"series": np.repeat(names, length), "time": np.tile(np.array(days, dtype="datetime64[s]"), count)}
        | {name: column.ravel() for name, column in columns.items()}
    )
    frame.attrs = {"process": made.name, "parameters": made.parameters, "transform": made.transform}
    return frame


def _days_before_2020(length: int, frequency: str) -> list[str]:
    """In the past, so that the service takes them."""
    last = PERIOD_OF[frequency](date(2019, 12, 31).toordinal())
    try:
        return [iso(first_day(period, frequency)) for period in range(last - length + 1, last + 1)]
    except ValueError:
        raise SettingsError(
            f"{length:,} {frequency} observations do not fit the calendar: raise the frequency"
        ) from None


def evaluate(
    process: str = "gaussian", parameters: Mapping[str, Any] | None = None, *, prices: Any = None, **options: Any
) -> Findings:
    """Error rates of the settings in `options`, with standard errors. It also takes `simulate`'s design.

    With `prices`, anything that `replay` takes, the shocks are resampled from their changes.

    >>> found = evaluate("gaussian", paths=500)
    >>> abs(found["false_alarm_rate"]["value"] - 0.05) < 0.02
    True
    """
    own = take(Design, options)
    shocks: Any = own.shocks
    if not isinstance(process, str) or "." in process:
        raise SettingsError("the first argument names a process: pass your own data as prices=...")
    if prices is not None:
        if shocks:
            raise SettingsError("the shocks come from the prices: drop one of the two")
        shocks, options = _resampler(prices, options)
    elif unused := [name for name in ReadOptions.model_fields if name in options]:
        raise SettingsError(f"{unused[0]} describes a file, and none was given")
    made = Process(process, parameters or {}, shocks)
    options = {"transform": made.transform} | options
    usual = Settings.of(own.length or 120, **options)
    length = own.length or max(120, usual.min_window - 1 + _WINDOWS * usual.control_window)
    settings = Settings.of(length, **options)
    if settings.inputs:
        raise SettingsError("evaluate tests the simulated price itself: drop divide_by and fundamentals")
    if length < settings.min_window:
        raise SettingsError(f"length {length} is below min_window {settings.min_window}: raise it")
    curve, paths = curve_for(settings), own.paths or 1000
    with progress_bar("Evaluating") as progress:
        figures = score(curve, made, length, paths, own.seed, progress)
    driven = own.shocks if prices is None else "resampled"
    name = f"{'a random walk' if made.name == 'gaussian' else made.name} with {driven} shocks" if driven else made.name
    about = {
        "process": made.name,
        "shocks": driven,
        "parameters": made.parameters,
        "length": length,
        "paths": paths,
        "seed": own.seed,
    }
    rows = [
        {"figure": n, "value": f"{f.value:7.3f}", "error": f"±{f.standard_error:.3f}", "of": FIGURES[n]}
        for n, f in figures.items()
    ]
    return Findings(
        about | {"settings": settings.model_dump(mode="json")} | {n: figure._asdict() for n, figure in figures.items()},
        f"{name}: {paths:,} paths of {length:,} observations\n\n{aligned(rows)}",
    )


def _resampler(source: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The shocks, and the settings that are left once the file has been prepared."""
    sample, *others = read_samples(source, options)
    changes, settings = np.diff(sample.numbers()), sample.config.settings
    if others or not changes.any():
        raise InputError("evaluate resamples one series that moves: pick it with --column or --series")
    used = {*ReadOptions.model_fields, "transform", "divide_by"}
    rest = {"frequency": settings.frequency} | {name: value for name, value in options.items() if name not in used}
    return partial(noise.resampled, changes=changes, block=settings.min_window + settings.control_window), rest
