"""Lends a backtest's readings to the engine that stores it, so that they are not computed again."""

from array import array
from typing import NamedTuple

from bubblewatch.core.compiled import Floats
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.readings import ReadingCalculator
from bubblewatch.engine.series_config import SeriesConfig


class Recording(NamedTuple):
    observations: ObservationLog
    calculator: ReadingCalculator
    columns: Floats


class Playback(ReadingCalculator):
    """Computes only if the stored series holds observations that the backtest lacks, since its readings then differ."""

    def __init__(self, name: str, config: SeriesConfig, ledger: ObservationLog, recording: Recording) -> None:
        super().__init__(name, config, ledger)
        self._recording, self._age, self._borrowed = recording, 0, True

    def seek(self, age: int) -> None:
        self._age = age

    def compute_pending(self) -> Floats:
        begin, self._age = self._age, len(self._ledger)
        self._borrowed = self._recording.observations.starts_with(self._ledger)
        if self._borrowed:
            return self._recording.columns[:, begin : self._age]
        super().seek(begin)
        return super().compute_pending()

    def trigger(self) -> float:
        recorded = self._recording.observations
        if len(recorded) == len(self._ledger) and recorded.starts_with(self._ledger):
            return self._recording.calculator.trigger()
        super().seek(len(self._ledger))
        return super().trigger()

    @property
    def levels(self) -> "array[float]":
        return self._recording.calculator.levels if self._borrowed else super().levels

    def numbers(self, begin: int, end: int) -> Floats:
        return self._recording.calculator.numbers(begin, end) if self._borrowed else super().numbers(begin, end)
