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
    given = inspect.signature(function).parameters.values()
    return {parameter.name: parameter.default for parameter in given if parameter.default is not parameter.empty}


class Process:
    """A random walk is one of the log price. A bubble is in levels, as in its paper; `psy` takes any `shocks`."""

    def __init__(
        self, name: str, parameters: Mapping[str, Any], shocks: str | Callable[..., Floats] | None = None
    ) -> None:
        self.name = name = _ALIASES.get(name, name)
        if name not in NOISES | BUBBLES:
            raise SettingsError(f"no process {name!r}: choose from {', '.join(NOISES | BUBBLES)}")
        if isinstance(shocks, str) and shocks not in NOISES:
            raise SettingsError(f"no shocks {shocks!r}: choose from {', '.join(NOISES)}")
        if shocks and name not in ("psy", "gaussian"):
            raise SettingsError(f"the process {name!r} has its own shocks: only 'psy' takes others")
        self.transform = "level" if name in BUBBLES else "log"
        draw = shocks if callable(shocks) else NOISES.get(shocks or name, noise.gaussian)
        own = [{} if callable(shocks) else defaults(draw), defaults(BUBBLES[name]) if name in BUBBLES else {}]
        self.parameters = _filled(name, own[0] | own[1], parameters)
        self._noise = partial(draw, **{key: self.parameters[key] for key in own[0]})
        self._bubble = partial(BUBBLES.get(name, bubbles.psy), **{key: self.parameters[key] for key in own[1]})

    def draw(self, random: Generator, count: int, length: int) -> Paths:
        shape = (count, length)
        with np.errstate(all="ignore"):
            if self.name in NOISES:
                paths = Paths(
                    100 * np.exp(_STEP * self._noise(random, shape).cumsum(axis=1)), np.zeros(shape, bool), {}
                )
            else:
                paths = self._bubble(self._noise(random, shape)) if self.name == "psy" else self._bubble(random, shape)
        noise.require(
            bool(np.all(np.abs(paths.prices) < 1e60)), "a shorter length or slower growth: its prices overflow"
        )
        return paths


def _filled(process: str, known: dict[str, float], given: Mapping[str, Any]) -> dict[str, float]:
    for name, value in given.items():
        if name not in known:
            raise SettingsError(
                f"the process {process!r} has no parameter {name!r}; it has {', '.join(known) or 'none'}"
            )
        try:
            known[name] = float(value)
        except (TypeError, ValueError):
            known[name] = math.nan
        if not math.isfinite(known[name]):
            raise SettingsError(f"the parameter {name!r} must be a finite number")
    return known
