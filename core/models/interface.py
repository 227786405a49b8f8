"""All that the rest of the program knows of a model. A new one is a subpackage here that defines `MODELS`."""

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


class Filter(Protocol):
    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        """The estimate after this observation. It must depend on the observations so far, and on nothing else."""


class Fit(BaseModel):
    """What a model needs to follow a series. It is saved as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    measure: ClassVar[str]  # names the estimate, which lies between 0 and 1

    format: Literal[1] = 1
    model: str
    frequency: Frequency | None = None  # of the fitted sample, if it had dates

    @property
    def inputs(self) -> tuple[str, ...]:
        return ()

    def filter(self) -> Filter:
        raise NotImplementedError

    def digest(self) -> str:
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
    """What fitting yields. It uses the full sample."""

    fit: Fit
    verdict: str  # one plain sentence
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    diagnostics: dict[str, Any]
    columns: dict[str, Floats]  # by observation: the measure, and others. NAME_low and NAME_high bound NAME.
    transforms: Floats | None = None  # each price's place in its forecast, which is uniform if the model fits
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Model:
    options: type[Options]
    fit: type[Fit]
    estimate: Callable[[Floats, Mapping[str, Floats], Any, Progress], Estimate]


@cache
def catalogue() -> dict[str, Model]:
    packages = [found.name for found in pkgutil.iter_modules(models.__path__) if found.ispkg]
    return {
        name: model
        for package in packages
        for name, model in importlib.import_module(f"{models.__name__}.{package}").MODELS.items()
    }


def model_named(name: object) -> Model:
    if not isinstance(name, str) or name not in catalogue():
        raise SettingsError(f"no model {name!r}: choose from {', '.join(catalogue())}")
    return catalogue()[name]


def usual_change(values: Floats) -> float:
    """A robust deviation of the changes: the unit in which models state their priors and starting values."""
    changes = np.diff(values)
    deviation = 1.4826 * float(np.median(np.abs(changes - np.median(changes))))
    if not deviation > 1e-9 * np.abs(values).max():
        raise InputError("half of the changes or more are equal, which leaves nothing to fit: try a lower frequency")
    return deviation
