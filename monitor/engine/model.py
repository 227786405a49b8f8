"""Runs a model's filter beside the detector, so that a failing model cannot hold up an alert."""

import logging
from collections.abc import Sequence

from bubblewatch.core.models.interface import Filter, Fit
from bubblewatch.core.records import Inputs, finite

log = logging.getLogger(__name__)


class ModelRunner:
    """Follows one series with a fit. Of a run of failures, only the first is logged."""

    def __init__(self, series: str, fit: Fit) -> None:
        self._series = series
        self._fit = fit
        self._filter: Filter | None = None
        self._failing = False

    def extend(self, values: Sequence[float], inputs: Sequence[Inputs]) -> list[float | None]:
        """Return the estimate after each of these observations, or None where the model gives none."""
        return [self._update(value, row) for value, row in zip(values, inputs, strict=True)]

    def _update(self, value: float, inputs: Inputs) -> float | None:
        try:
            if self._filter is None:
                self._filter = self._fit.filter()
            estimate = finite(self._filter.update(value, inputs or {}))
        except Exception as error:
            if not self._failing:
                log.warning("the model of %r gives no estimate: %s", self._series, error)
            self._failing = True
            return None
        self._failing = False
        return estimate
