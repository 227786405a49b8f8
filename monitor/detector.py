"""The public `Detector`: it checks its input, and hands it to the core's detector."""

import math
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.sequence import as_values
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Reading
from bubblewatch.core.settings import Settings
from bubblewatch.core.windows.state import LARGEST
from bubblewatch.keywords import SettingKeywords, shows_keywords
from bubblewatch.threshold_cache import critical_values_for


class Detector:
    """Tests one series as its values arrive, by the BSADF statistic of Phillips, Shi and Yu (2015).

    It tests the numbers that it is given, so take logarithms first if you want them. `transform`, `divide_by`,
    `fundamentals`, `seasonal` and `jumps` belong to `replay`.

    Parameters
    ----------
    **settings
        Any setting, such as `frequency`, `min_window`, `lags` or `alpha`.

    Examples
    --------
    >>> import numpy as np
    >>> detector = Detector(frequency="monthly")
    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> readings = [detector.update(1.06**t + noise[t]) for t in range(80)]
    >>> readings[-1].direction
    'up'
    """

    @shows_keywords(Settings)
    def __init__(self, **settings: Unpack[SettingKeywords]) -> None:
        """Start with no observations. Raises `SettingsError` if the settings do not fit together."""
        self.settings = Settings.of(**settings)
        self._core = BaseDetector(critical_values_for(self.settings))

    @property
    def age(self) -> int:
        """Observations taken in so far."""
        return self._core.age

    def update(self, x: float) -> Reading:
        """Take in the next value `x`, and return its `Reading`.

        A value that is not a finite number raises `InputError`, and changes nothing.
        """
        if type(x) is not float:
            x = _as_float(x)
        if not -LARGEST <= x <= LARGEST:
            raise InputError(f"cannot test the value {x}: it must be finite, and within ±{LARGEST:g}")
        return self._core.update(x)

    def extend(self, values: ArrayLike) -> list[Reading]:
        """Take in several values, and return their readings. They equal those of `update`, but come faster."""
        array = as_values(values)
        if len(array) and np.abs(array).max() > LARGEST:
            raise InputError(f"cannot test values beyond ±{LARGEST:g}: rescale them")
        return self._core.compute(array).to_list()

    def trigger(self) -> float:
        """Return the lowest next value, above the last one, whose reading would lie above its threshold; or NaN.

        A far higher value may lie below it again, since one great leap looks like noise. No state changes.
        """
        return self._core.trigger_above()

    def __repr__(self) -> str:
        return f"<Detector: {self.settings.statistic}, {self.settings.frequency}, {self.age} observations>"


def _as_float(x: object) -> float:
    try:
        if isinstance(x, (str, bytes, bool, complex)):
            raise TypeError
        return float(x)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        raise InputError(f"cannot test a value of type {type(x).__name__}: pass one number") from None
