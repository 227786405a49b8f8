"""A saved fit, and the filter that follows a series with it."""

import math
from collections import deque
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import transform_value
from bubblewatch.core.errors import InputError
from bubblewatch.core.models.interface import Fit
from bubblewatch.core.models.markov.kalman import initial_beliefs, observe
from bubblewatch.core.settings import Settings


class MarkovFit(Fit):
    """The posterior means of the parameters, for (price − origin) / scale."""

    measure: ClassVar[str] = "regime_probability"

    model: Literal["markov", "markov-tvp"]
    transform: Literal["log", "level"]
    divide_by: str | None
    origin: float
    scale: float = Field(gt=0)
    coefficients: tuple[list[float], list[float]]  # by regime: φ, μ, lags
    steps: list[float]  # their variances from one episode to the next
    sigma2: float = Field(gt=0)
    stay: tuple[float, float]  # each regime's chance of staying

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        sizes = {len(self.steps), *map(len, self.coefficients)}
        sizes_agree = len(sizes) == 1 and min(sizes) >= 2
        chances_are_valid = all(0 < chance < 1 for chance in self.stay)
        if not sizes_agree or min(self.steps) < 0 or not chances_are_valid:
            raise ValueError("the coefficients, steps and chances of staying do not fit together")
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.divide_by,) if self.divide_by else ()

    def filter(self) -> "RegimeFilter":
        return RegimeFilter(self)


class RegimeFilter:
    """Follows the chance of the explosive regime by Kim's (1994) filter.

    For each regime that the series may now be in, it keeps a belief in each regime's coefficients. With constant
    coefficients it is Hamilton's filter.
    """

    def __init__(self, fit: MarkovFit) -> None:
        self._fit = fit
        self._size = len(fit.steps)
        self._settings = Settings.of(transform=fit.transform, divide_by=fit.divide_by)
        self._prices: deque[float] = deque(maxlen=self._size)  # the latest first
        initial = initial_beliefs(np.array(fit.coefficients), np.zeros(self._size))
        self._beliefs = np.array([initial, initial])
        self._chances = np.full(2, 0.5)
        stay_0, stay_1 = fit.stay
        self._transition = np.array([[stay_0, 1 - stay_0], [1 - stay_1, stay_1]])
        self._started = False

    def update(self, value: float, inputs: Mapping[str, float]) -> float:
        return self.update_transformed(transform_value(self._settings, value, inputs))

    def update_transformed(self, value: float) -> float:
        """Take a value that is already divided and transformed. Returns the chance, or NaN until the lags are known."""
        price = (value - self._fit.origin) / self._fit.scale
        if not abs(price) < 1e9:
            raise InputError("the price is far outside the fitted range")
        self._prices.appendleft(price)
        if len(self._prices) < self._size:
            return math.nan
        change, *lagged_changes = -np.diff(self._prices)
        previous_price = self._prices[1]
        beliefs, log_weights = self._branch(change, np.array([previous_price, 1.0, *lagged_changes]))
        self._collapse(beliefs, log_weights)
        self._started = True
        return float(self._chances[0])

    def _branch(self, change: float, regressors: Floats) -> tuple[Floats, Floats]:
        """Return the beliefs and log weights after this change, both by the regime before and the regime now."""
        size = self._size
        beliefs = np.repeat(self._beliefs[:, None], 2, axis=1)
        transition = self._transition if self._started else np.full((2, 2), 0.5)
        log_weights = np.log(np.maximum(self._chances, 1e-300)[:, None] * transition)
        for before, now in np.ndindex(2, 2):
            belief = beliefs[before, now, now]
            if before != now and self._started:
                belief[:size] += np.diag(self._fit.steps)
            log_weights[before, now] += observe(belief, regressors, change, self._fit.sigma2, np.empty(size))
        return beliefs, log_weights

    def _collapse(self, beliefs: Floats, log_weights: Floats) -> None:
        """Average out the regime before, keeping the mean and covariance of each mixture."""
        size = self._size
        shares = np.exp(log_weights - log_weights.max(axis=0))
        shares /= shares.sum(axis=0)
        # b is the regime before, n the regime now, and k the regime whose coefficients a belief is about.
        self._beliefs = np.einsum("bn,bnkij->nkij", shares, beliefs)
        offsets = beliefs[..., size, :] - self._beliefs[..., size, :]
        self._beliefs[..., :size, :] += np.einsum("bn,bnki,bnkj->nkij", shares, offsets, offsets)
        joint = np.exp(log_weights - log_weights.max())
        self._chances = joint.sum(axis=0) / joint.sum()
