"""A fundamental whose coefficients are fitted once, to the start of a series, and then held."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError
from bubblewatch.core.fundamentals.present_value import present_value
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.settings import Settings


class FittedFundamental(Protocol):
    """`ratios` are the tested values before any fundamental is removed. `inputs` has the columns of `input_names`."""

    def values(self, ratios: Floats, inputs: Floats) -> Floats:
        """Return the fundamental at each date, from the series' first on."""

    def estimates(self) -> dict[str, Any]:
        """Return the fit as `test --json` prints it, under the method's name."""


def input_names(settings: Settings) -> tuple[str, ...]:
    if settings.var_rate and settings.divide_by:
        return settings.divide_by, settings.var_rate
    return settings.fundamentals


def fit_fundamental(settings: Settings, ratios: Floats, inputs: Floats) -> FittedFundamental:
    """Fit the VAR or the IVX regression that the settings ask for. Raises `InputError` if the data cannot give one."""
    if settings.var_rate:
        return _Var(settings, ratios, inputs)
    return _Ivx(settings, ratios, inputs)


class _Ivx:
    def __init__(self, settings: Settings, ratios: Floats, inputs: Floats) -> None:
        from bubblewatch.core.fundamentals.ivx import ivx  # SciPy is slow to import

        self._names = settings.fundamentals
        self._fit = ivx(np.diff(ratios, prepend=ratios[:1]), inputs, settings.ivx_ar)

    def values(self, ratios: Floats, inputs: Floats) -> Floats:
        return self._fit.fundamental(ratios[0], inputs)

    def estimates(self) -> dict[str, Any]:
        coefficients = dict(zip(self._names, self._fit.coefficients.tolist(), strict=True))
        return {"ivx": {"intercept": self._fit.intercept, "coefficients": coefficients, "ar": self._fit.ar.tolist()}}


class _Var:
    """Campbell and Shiller's fundamental. The dividend is an annual amount, and the rate is in percent a year."""

    def __init__(self, settings: Settings, ratios: Floats, inputs: Floats) -> None:
        self._settings = settings
        self._per_year = PER_YEAR[settings.frequency]
        dividends, log_returns = self._for_one_period(inputs)
        prices = np.exp(ratios) * dividends * self._per_year
        self._model = present_value(prices, dividends, log_returns, settings.var_lags)

    def values(self, ratios: Floats, inputs: Floats) -> Floats:
        return self._model.fundamental(*self._for_one_period(inputs)) - math.log(self._per_year)

    def estimates(self) -> dict[str, Any]:
        return {
            "var": {
                "rate": self._settings.var_rate,
                "lags": self._settings.var_lags,
                "discount": self._model.discount,
                "risk_premium": self._model.risk_premium * self._per_year,
            }
        }

    def _for_one_period(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the dividends and the baseline asset's log returns."""
        dividends, rates = inputs.T
        if np.any(rates <= -100):
            name = self._settings.var_rate
            raise InputError(
                f"{name!r} falls to {rates.min():g}: give it as an interest rate in percent a year, above -100"
            )
        return dividends / self._per_year, np.log1p(rates / 100) / self._per_year


class FitFailure(NamedTuple):
    position: int  # of the first observation after the date of the fit
    cause: str


class HeldResidual:
    """What a held fundamental leaves of a series. The fit is made when the first later observation comes."""

    def __init__(self, settings: Settings, last_fitted_day: int) -> None:
        self._settings = settings
        self._last_fitted_day = last_fitted_day
        self._ratios = np.empty(0)
        self._inputs = np.empty((0, len(input_names(settings))))
        self._fit: FittedFundamental | None = None
        self.fitted_count = 0  # observations up to the date of the fit
        self.failure: FitFailure | None = None

    def extend(self, days: Sequence[int], ratios: Floats, inputs: Floats) -> Floats:
        """Return the residual of each new observation. Before there is a fit, the ratios stand in for them."""
        begin = len(self._ratios)
        self._ratios = np.concatenate([self._ratios, ratios])
        self._inputs = np.concatenate([self._inputs, inputs])
        self.fitted_count += bisect_right(days, self._last_fitted_day)
        if self._fit is None and self.failure is None and len(self._ratios) > self.fitted_count:
            self._fit_now()
        return self.residuals()[begin:]

    @property
    def is_fitted(self) -> bool:
        return self._fit is not None

    def residuals(self) -> Floats:
        """Return those of all observations so far."""
        if self._fit is None:
            return self._ratios.copy()
        return self._ratios - self._fit.values(self._ratios, self._inputs)

    def _fit_now(self) -> None:
        count = self.fitted_count
        try:
            self._fit = fit_fundamental(self._settings, self._ratios[:count], self._inputs[:count])
        except InputError as error:
            self.failure = FitFailure(count, str(error))
        except (np.linalg.LinAlgError, ValueError, OverflowError):
            self.failure = FitFailure(count, "their regression has no solution: use fewer inputs, or a later date")
