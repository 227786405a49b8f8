"""The interface of every model. To add a model, add a subpackage here that defines `MODELS`."""

import hashlib
import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Literal, Protocol, runtime_checkable

import numpy as np
from pydantic import BaseModel, ConfigDict

from bubblewatch.core import models
from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.parallel import Progress
from bubblewatch.core.settings import Frequency

_MAD_TO_DEVIATION = 1.4826  # a normal standard deviation, in median absolute deviations


class Filter(Protocol):
    """Follows a series with a fitted model, one observation at a time."""

    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        """Return the estimate after this observation. It must depend only on the observations so far."""


class Fit(BaseModel):
    """What a model needs to follow a series. It is saved as JSON.

    The digest is a hash of that JSON, so renaming or reordering fields makes every stored series be computed again.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    measure: ClassVar[str]  # names the estimate, which lies between 0 and 1

    format: Literal[1] = 1
    model: str
    frequency: Frequency | None = None  # of the fitted sample, if it had dates

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that must go with the price."""
        return ()

    def filter(self) -> Filter:
        """Return a new filter, which has seen no observation."""
        raise NotImplementedError

    def digest(self) -> str:
        """Return a short hash, by which a stored series knows which fit its estimates came from."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:16]


@runtime_checkable
class HoldsFit(Protocol):
    """What `bubblewatch.fit` returns."""

    def _fit(self) -> Fit: ...


class Options(BaseModel):
    """A model's own arguments, which become flags of `fit`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that must go with the price."""
        return ()


@dataclass(kw_only=True)
class Estimate:
    """The result of fitting a model to a full sample."""

    fit: Fit
    verdict: str  # one plain sentence
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    diagnostics: dict[str, Any]
    columns: dict[str, Floats]  # by observation: the measure, and others. NAME_low and NAME_high bound NAME.
    transforms: Floats | None = None  # the probability integral transforms, which are uniform if the model fits
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Model:
    """An entry of `MODELS`. `estimate` takes the prices, the inputs by name, the options and a progress callback."""

    options: type[Options]
    fit: type[Fit]
    estimate: Callable[[Floats, Mapping[str, Floats], Any, Progress], Estimate]


@cache
def catalogue() -> dict[str, Model]:
    """Return the models of every subpackage, by name."""
    by_name: dict[str, Model] = {}
    for module in pkgutil.iter_modules(models.__path__):
        if module.ispkg:
            package = importlib.import_module(f"{models.__name__}.{module.name}")
            by_name.update(package.MODELS)
    return by_name


def model_named(name: object) -> Model:
    if not isinstance(name, str) or name not in catalogue():
        raise SettingsError(f"no model {name!r}: choose from {', '.join(catalogue())}")
    return catalogue()[name]


def robust_scale(values: Floats) -> float:
    """Return a robust standard deviation of the changes. Models state their priors and starting values in this unit."""
    changes = np.diff(values)
    deviation = _MAD_TO_DEVIATION * float(np.median(np.abs(changes - np.median(changes))))
    if not deviation > 1e-9 * np.abs(values).max():
        raise InputError(
            "at least half of the price changes are equal, which leaves nothing to fit: try a lower frequency"
        )
    return deviation
