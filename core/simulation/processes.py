"""The processes by name."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.simulation import bubbles, noise
from bubblewatch.core.simulation.bubbles import Paths

NOISES: dict[str, Callable[..., Floats]] = {
    "gaussian": noise.gaussian,
    "t": noise.student,
    "garch": noise.garch,
    "gjr": noise.gjr,
    "drift": noise.drift,
    "volatility-break": noise.volatility_break,
}
BUBBLES: dict[str, Callable[..., Paths]] = {
    "psy": bubbles.psy,
    "blanchard-watson": bubbles.blanchard_watson,
    "evans": bubbles.evans,
    "fukuta": bubbles.fukuta,
    "deflating": bubbles.deflating,
}
_ALIASES = {"pwy": "psy", "rotermann-wilfling": "deflating", "random-walk": "gaussian"}
_STEP = 0.01  # of a random walk's log price


def defaults(function: Callable[..., Any]) -> dict[str, float]:
    """Return the parameters of a process that a user may set, with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.default is not parameter.empty}


class Process:
    """A process with its parameters set.

    One of NOISES gives a random walk of the log price. One of BUBBLES gives levels, as in its paper. `shocks` replaces
    the Gaussian changes that drive `psy` or `gaussian`: it is the name of a noise, or a function like one.
    """

    def __init__(
        self, name: str, parameters: Mapping[str, Any], shocks: str | Callable[..., Floats] | None = None
    ) -> None:
        name = _ALIASES.get(name, name)
        if name not in NOISES | BUBBLES:
            raise SettingsError(f"no process {name!r}: choose from {', '.join(NOISES | BUBBLES)}")
        if isinstance(shocks, str) and shocks not in NOISES:
            raise SettingsError(f"no shocks {shocks!r}: choose from {', '.join(NOISES)}")
        if shocks and name not in ("psy", "gaussian"):
            raise SettingsError(f"the process {name!r} has its own shocks: only 'psy' takes others")
        if callable(shocks):
            draw_noise = shocks
            noise_defaults = {}
        else:
            draw_noise = NOISES.get(shocks or name, noise.gaussian)
            noise_defaults = defaults(draw_noise)
        bubble_defaults = defaults(BUBBLES[name]) if name in BUBBLES else {}

        self.name = name
        self.transform = "level" if name in BUBBLES else "log"
        self.parameters = _override(name, noise_defaults | bubble_defaults, parameters)
        self._draw_noise = partial(draw_noise, **{key: self.parameters[key] for key in noise_defaults})
        self._bubble_parameters = {key: self.parameters[key] for key in bubble_defaults}

    def draw(self, random: Generator, count: int, length: int) -> Paths:
        """Return `count` paths. Raises `SettingsError` if the parameters are invalid, or the prices overflow."""
        with np.errstate(all="ignore"):
            paths = self._draw_unchecked(random, (count, length))
        noise.require(np.all(np.abs(paths.prices) < 1e60), "a shorter length or slower growth: its prices overflow")
        return paths

    def _draw_unchecked(self, random: Generator, shape: noise.Shape) -> Paths:
        if self.name in NOISES:
            prices = 100 * np.exp(_STEP * self._draw_noise(random, shape).cumsum(axis=1))
            return Paths(prices, explosive=np.zeros(shape, bool), columns={})
        if self.name == "psy":
            return bubbles.psy(self._draw_noise(random, shape), **self._bubble_parameters)
        return BUBBLES[self.name](random, shape, **self._bubble_parameters)


def _override(process: str, default_values: Mapping[str, float], given: Mapping[str, Any]) -> dict[str, float]:
    """Return the defaults with the given values in their place. Each must be known, and a finite number."""
    parameters = dict(default_values)
    for name, value in given.items():
        if name not in parameters:
            known = ", ".join(parameters) or "none"
            raise SettingsError(f"the process {process!r} has no parameter {name!r}; it has {known}")
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise SettingsError(f"the parameter {name!r} must be a finite number")
        parameters[name] = number
    return parameters
