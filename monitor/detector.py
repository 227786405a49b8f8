"""The public `Detector`: the core's, with its threshold tables found for it."""

from typing import Any

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.settings import Settings
from bubblewatch.threshold_cache import critical_values_for


class Detector(BaseDetector):
    """Updates the BSADF statistic of Phillips, Shi and Yu (2015) in O(t). Takes any setting as a keyword.

    It tests the numbers that it is given: `transform`, `divide_by` and `fundamentals` belong to `replay`.

    >>> import numpy as np
    >>> detector = Detector(frequency="monthly")
    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> readings = [detector.update(1.06**t + noise[t]) for t in range(80)]
    >>> readings[-1].direction
    'up'
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(critical_values_for(Settings.of(**settings)))

    def __repr__(self) -> str:
        return f"<Detector: {self.settings.statistic}, {self.settings.frequency}, {self.age} observations>"
