"""The tests that run beside an episode: of the `against` input, and of the fundamentals' residual.

Each takes in observations only once an episode asks, so a calm series pays nothing.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np

from bubblewatch.core.detection.grades import SideTests
from bubblewatch.core.detection.preparation import validate_value
from bubblewatch.core.errors import Rejection
from bubblewatch.core.fundamentals.names import deflator_of
from bubblewatch.core.periods import TimeAxis
from bubblewatch.core.records import Observation
from bubblewatch.core.settings import Settings
from bubblewatch.core.wording import SideState
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig


def side_tests_of(settings: Settings, observations: ObservationLog, axis: TimeAxis) -> SideTests:
    """Make new ones whenever the past changes."""
    against = None
    residual = None
    if settings.against:
        against = _SideTest(_against_settings(settings), observations, axis, _input_as_value(settings.against))
    if settings.has_fundamentals and not settings.tests_residual:
        residual = _SideTest(_residual_settings(settings), observations, axis, lambda observation: observation)
    return SideTests(against=against, residual=residual)


def _against_settings(settings: Settings) -> Settings:
    """Return the settings under which the `against` input is tested as a series of its own."""
    deflator = deflator_of(settings.against or "", settings.divide_by)
    return settings.without_fundamentals().model_copy(update={"divide_by": deflator, "against": None})


def _residual_settings(settings: Settings) -> Settings:
    return settings.model_copy(update={"alert_on": "residual", "against": None})


def _input_as_value(name: str) -> Callable[[Observation], Observation]:
    def convert(observation: Observation) -> Observation:
        return observation._replace(value=(observation.inputs or {}).get(name, np.nan))

    return convert


class _SideTest:
    """Tests a series that is derived from the main one. It skips an observation that it cannot use."""

    def __init__(
        self, settings: Settings, source: ObservationLog, axis: TimeAxis, derive: Callable[[Observation], Observation]
    ) -> None:
        self._settings = settings
        self._source = source
        self._axis = axis
        self._derive = derive
        self._taken = 0  # of the source's observations
        self._observations = ObservationLog(source.frequency)
        self._calculator: ReadingCalculator | None = None
        # The days of the readings that exist, and of those above the threshold in each direction.
        self._days = {"calm": array("i"), "up": array("i"), "down": array("i")}

    def __call__(self, first_day: int, last_day: int) -> SideState:
        """Return what the readings from one day to the other show. A rise counts before a fall."""
        if self._taken < len(self._source):
            self._catch_up()
        for state in ("up", "down", "calm"):
            days = self._days[state]
            if bisect_left(days, first_day) < bisect_right(days, last_day):
                return state
        return "untested"

    def _catch_up(self) -> None:
        source = self._source
        begin = len(self._observations)
        for day, value in zip(source.days[self._taken :], source.values[self._taken :], strict=True):
            observation = self._derive(Observation("", day, value, source.inputs.get(day)))
            try:
                validate_value(self._settings, observation.value, observation.inputs)
            except Rejection:
                continue
            self._observations.append(observation)
        self._taken = len(source)
        if len(self._observations) == begin:
            return

        if self._calculator is None:
            self._calculator = ReadingCalculator("", SeriesConfig(self._settings), self._observations, self._axis)
        readings = self._calculator.compute_pending()
        days = np.array(self._observations.days[begin:])
        self._days["calm"].extend(days[np.isfinite(readings.bsadf + readings.threshold)].tolist())
        self._days["up"].extend(days[readings.above & readings.rising].tolist())
        self._days["down"].extend(days[readings.above & ~readings.rising].tolist())
