"""`simulate`: prices with known bubbles."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.periods import PERIOD_OF, first_day, iso
from bubblewatch.core.settings import Settings, pop_options
from bubblewatch.core.simulation.processes import Process

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROWS = 10_000_000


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

    own = pop_options(Design, design)
    if design:
        raise SettingsError(f"unknown argument {next(iter(design))!r}: a process's own go in `parameters`")
    length = own.length or 120
    count = own.paths or 1
    made = Process(process, parameters or {}, own.shocks)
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
