"""The readings of one series: its observations, prepared and put through the detector and any model."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.records import Reading
from bubblewatch.engine.ledger import Ledger
from bubblewatch.engine.model import ModelRunner
from bubblewatch.engine.plan import SeriesConfig
from bubblewatch.tables import curve_for

# A reading, and the attached model's estimate.
Computed = tuple[Reading, float | None]
_SWEEP_FROM = 7  # fewer values than this are quicker one at a time


class Calculator:
    """A cache: whatever it holds can be rebuilt from the ledger in O(t)."""

    def __init__(self, name: str, config: SeriesConfig, ledger: Ledger) -> None:
        self._name, self._config, self._ledger = name, config, ledger
        self._needs_inputs = bool(config.settings.inputs or config.fit)
        self._start()

    def seek(self, age: int) -> None:
        """Stand as it did after the ledger's first `age` observations."""
        if self._detector.age:
            self._start()
        if age:
            self._detector._restore(np.array(self._prepare(0, age)[0]))

    def catch_up(self) -> list[Computed]:
        """For each observation from where it stands to the ledger's end."""
        detector = self._detector
        numbers, estimates = self._prepare(detector.age, len(self._ledger.days))
        readings = detector.extend(numbers) if len(numbers) >= _SWEEP_FROM else map(detector.update, numbers)
        return list(zip(readings, estimates, strict=True))

    def _start(self) -> None:
        settings, fit, _ = self._config
        self._detector, self._preparer = BaseDetector(curve_for(settings)), Preparer(settings)
        self._model = ModelRunner(self._name, fit) if fit else None

    def _prepare(self, begin: int, end: int) -> tuple[list[float], Sequence[float | None]]:
        values = self._ledger.values[begin:end]
        inputs = self._ledger.inputs_in(begin, end) if self._needs_inputs else ()
        estimates = self._model.extend(values, inputs) if self._model else [None] * len(values)
        return self._preparer.extend(values, inputs), estimates
