"""A threshold table: the null distribution of one statistic, by the age of the series."""

import hashlib
import json
from functools import cached_property
from importlib import resources
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from bubblewatch.core.compiled import Floats
from bubblewatch.core.settings import LagRule, Settings, Statistic
from bubblewatch.core.statistics.kinds import ONLINE_STATISTICS
from bubblewatch.core.statistics.robust import LONGEST
from bubblewatch.core.thresholds.lookup import make_grid


class TableKey(BaseModel):
    """All that a table depends on. `alpha` is absent: a table holds every tail probability."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    statistic: Statistic
    lags: int
    lag_rule: LagRule
    min_window: int
    max_window: int | None
    run: int | Literal["sadf"]  # readings whose maximum is taken, or all forward ADFs so far
    fundamentals: int = 0  # how many; their estimated effect makes the residual wilder than a random walk

    @classmethod
    def of(cls, settings: Settings, run: int | Literal["sadf"] | None = None) -> Self:
        """Return the key for these settings. `run` is by default their control window."""
        if settings.statistic in ONLINE_STATISTICS:  # they have no lags, and their own longest window
            max_window = settings.max_window
            if max_window is not None and max_window >= LONGEST * settings.min_window:
                max_window = None
            settings = settings.model_copy(update={"lags": 0, "fundamentals": (), "max_window": max_window})
        return cls(
            statistic=settings.statistic,
            lags=settings.lags,
            lag_rule=settings.lag_rule if settings.lags else "fixed",
            min_window=settings.min_window,
            max_window=settings.longest,
            run=run or settings.control_window,
            fundamentals=len(settings.fundamentals) if settings.tests_residual and not settings.fitted_until else 0,
        )

    @property
    def file_name(self) -> str:
        fields = json.dumps(self.model_dump(exclude_defaults=True), sort_keys=True)
        digest = hashlib.sha256(fields.encode()).hexdigest()[:10]
        return f"{self.statistic}-{self.min_window}-{self.run}-{digest}.json"


class Table(BaseModel):
    """`quantiles[i][j]` is exceeded with chance `tails[j]` by a run whose first reading comes at `ages[i]`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal[1] = 1
    key: TableKey
    paths: int
    seed: int
    ages: list[int]
    tails: list[float]
    quantiles: list[list[float]]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if not self.ages or len(self.tails) < 5 or np.shape(self.quantiles) != (len(self.ages), len(self.tails)):
            raise ValueError("the quantiles do not match the ages and tails")
        return self

    @cached_property
    def grid(self) -> Floats:
        """The table in the form that `lookup` reads."""
        return make_grid(self.ages, self.tails, self.quantiles)


def shipped_table(key: TableKey) -> Table | None:
    """Return the table that comes with the package for this key, if there is one."""
    file = resources.files("bubblewatch.core.thresholds") / "tables" / key.file_name
    return Table.model_validate_json(file.read_bytes()) if file.is_file() else None
