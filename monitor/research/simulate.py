"""`simulate`: prices with known bubbles."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.options import pop_options
from bubblewatch.core.periods import PERIOD_OF, first_day, iso
from bubblewatch.core.settings import Settings
from bubblewatch.core.simulation.processes import Process
from bubblewatch.keywords import SimulateKeywords, shows_keywords

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_LENGTH = 120
_MAX_ROWS = 10_000_000


class SimulationOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    length: int | None = Field(None, ge=4, le=1_000_000, description="Observations in a path.")
    paths: int | None = Field(None, ge=1, le=10_000_000, description="The number of paths.")
    seed: int = Field(0, ge=0, description="The same seed gives the same paths.")
    shocks: str | None = Field(None, description="For the process psy: the random walk whose changes drive it.")


@shows_keywords(SimulationOptions)
def simulate(
    process: str = "psy",
    parameters: Mapping[str, Any] | None = None,
    *,
    frequency: str = "monthly",
    **keywords: Unpack[SimulateKeywords],
) -> "pd.DataFrame":
    """Simulate prices whose bubbles are known.

    Parameters
    ----------
    process : str
        Such as "gaussian", "garch", "psy" or "evans". `bubblewatch simulate --help` lists all, with their parameters.
    parameters : mapping, optional
        The process's own parameters.
    frequency : str
        How the rows are dated.

    Returns
    -------
    DataFrame
        The columns `series`, `time` and `price`, and `explosive`, which marks the true dates of the bubbles.

    Examples
    --------
    >>> paths = simulate("psy", {"bubbles": 2}, length=200, paths=3, seed=1)
    >>> paths.shape, paths.attrs["transform"]
    ((600, 4), 'level')
    """
    import pandas as pd

    design: dict[str, Any] = dict(keywords)
    options = pop_options(SimulationOptions, design)
    if design:
        raise SettingsError(
            f"unknown argument {next(iter(design))!r}: pass the parameters of a process in `parameters`"
        )
    length = options.length or DEFAULT_LENGTH
    path_count = options.paths or 1
    simulator = Process(process, parameters or {}, options.shocks)
    if length * path_count > _MAX_ROWS:
        raise SettingsError(f"that makes more than the limit of {_MAX_ROWS:,} rows: ask for fewer paths")
    days = _days_before_2020(length, Settings.of(frequency=frequency).frequency)
    paths = simulator.draw(np.random.default_rng(options.seed), path_count, length)

    names = [f"{simulator.name}-{number}" for number in range(1, path_count + 1)]
    columns = {"price": paths.prices, **paths.columns, "explosive": paths.explosive.astype(int)}
    frame = pd.DataFrame(
        {
            "series": np.repeat(names, length),
            "time": np.tile(np.array(days, dtype="datetime64[s]"), path_count),
            **{name: column.ravel() for name, column in columns.items()},
        }
    )
    frame.attrs = {"process": simulator.name, "parameters": simulator.parameters, "transform": simulator.transform}
    return frame


def _days_before_2020(length: int, frequency: str) -> list[str]:
    """Return the first days of the last `length` periods up to 2019. The service would reject dates in the future."""
    last = PERIOD_OF[frequency](date(2019, 12, 31).toordinal())
    try:
        return [iso(first_day(period, frequency)) for period in range(last - length + 1, last + 1)]
    except ValueError:
        raise SettingsError(
            f"{length:,} {frequency} observations do not fit the calendar: raise the frequency"
        ) from None
