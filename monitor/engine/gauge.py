"""The readings of one series: its observations, prepared and put through the detector and any model."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.core.detector import BaseDetector, Reading
from bubblewatch.core.preparation import Preparer
from bubblewatch.engine.ledger import Ledger
from bubblewatch.engine.opinion import Opinion
from bubblewatch.engine.plan import Treatment
from bubblewatch.tables import curve_for

Estimates = Sequence[float | None]
_SWEEP_FROM = 7  # fewer values than this are quicker one at a time


class Gauge:
    """A cache: whatever it holds can be rebuilt from the ledger in O(t)."""

    __slots__ = ("_detector", "_ledger", "_needs_inputs", "_opinion", "_preparer")

    def __init__(self, name: str, treatment: Treatment, ledger: Ledger, age: int) -> None:
        """As it stood after the ledger's first `age` observations."""
        settings, fit, _ = treatment
        self._ledger, self._needs_inputs = ledger, bool(settings.inputs or fit)
        self._detector, self._preparer = BaseDetector(curve_for(settings)), Preparer(settings)
        self._opinion = Opinion(name, fit) if fit else None
        if age:
            self._detector._restore(np.array(self._prepare(0, age)[0]))

    def catch_up(self) -> tuple[list[Reading], Estimates]:
        """The readings of the observations that the ledger has gained."""
        detector = self._detector
        numbers, estimates = self._prepare(detector.age, len(self._ledger.days))
        readings = detector.extend(numbers) if len(numbers) >= _SWEEP_FROM else list(map(detector.update, numbers))
        return readings, estimates

    def _prepare(self, begin: int, end: int) -> tuple[list[float], Estimates]:
        values = self._ledger.values[begin:end]
        inputs = self._ledger.inputs_in(begin, end) if self._needs_inputs else ()
        estimates = self._opinion.extend(values, inputs) if self._opinion else [None] * len(values)
        return self._preparer.extend(values, inputs), estimates
