"""A saved fit, and the filter that follows a series with it."""

import math
from collections import deque
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.interface import Fit
from bubblewatch.core.models.markov.kalman import first_beliefs, observe
from bubblewatch.core.settings import Settings


class MarkovFit(Fit):
    """Posterior means, for (price − origin) / scale."""

    measure: ClassVar[str] = "regime_probability"

    model: Literal["markov", "markov-tvp"]
    transform: Literal["log", "level"]
    divide_by: str | None
    origin: float
    scale: float = Field(gt=0)
    coefficients: tuple[list[float], list[float]]  # by regime: φ, μ, lags
    steps: list[float]  # their variances from one episode to the next
    sigma2: float = Field(gt=0)
    stay: tuple[float, float]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        sizes = {len(self.steps), *map(len, self.coefficients)}
        if len(sizes) > 1 or min(sizes) < 2 or min(self.steps) < 0 or not all(0 < chance < 1 for chance in self.stay):
            raise ValueError("the coefficients, steps and chances of staying do not fit together")
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.divide_by,) if self.divide_by else ()

    def filter(self) -> "_Regime":
        return _Regime(self)


class _Regime:
    """Kim's (1994) filter: one set of beliefs for each current regime. With constant coefficients it is Hamilton's."""

    def __init__(self, fit: MarkovFit) -> None:
        self._fit = fit
        size = len(fit.steps)
        self._settings = Settings.of(transform=fit.transform, divide_by=fit.divide_by)
        self._prices: deque[float] = deque(maxlen=size)
        self._beliefs = np.array([first_beliefs(np.array(fit.coefficients), np.zeros(size))] * 2)
        self._chances = np.full(2, 0.5)
        self._moves = np.array([[fit.stay[0], 1 - fit.stay[0]], [1 - fit.stay[1], fit.stay[1]]])
        self._started = False

    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        return self.advance(validate_value(self._settings, value, inputs))

    def advance(self, number: float) -> float:
        fit = self._fit
        size = len(self._fit.steps)
        price = (number - fit.origin) / fit.scale
        if not abs(price) < 1e9:
            raise InputError("the price is far outside the fitted range")
        self._prices.appendleft(price)
        if len(self._prices) < size:
            return math.nan
        changes = -np.diff(self._prices)
        row = np.array([self._prices[1], 1.0, *changes[1:]])
        beliefs = np.repeat(self._beliefs[:, None], 2, axis=1)  # by the regime before, and the regime now
        logs = np.log(
            np.maximum(self._chances, 1e-300)[:, None] * (self._moves if self._started else np.full((2, 2), 0.5))
        )
        for before, now in np.ndindex(2, 2):
            if before != now and self._started:
                beliefs[before, now, now, :size] += np.diag(fit.steps)
            logs[before, now] += observe(beliefs[before, now, now], row, changes[0], fit.sigma2, np.empty(size))
        shares = np.exp(logs - logs.max(axis=0))
        shares /= shares.sum(axis=0)
        self._beliefs = np.einsum("bn,bnkij->nkij", shares, beliefs)
        away = beliefs[..., size, :] - self._beliefs[..., size, :]
        self._beliefs[..., :size, :] += np.einsum("bn,bnki,bnkj->nkij", shares, away, away)
        joint = np.exp(logs - logs.max())
        self._chances = joint.sum(axis=0) / joint.sum()
        self._started = True
        return float(self._chances[0])
