"""Keeps a backtest's readings, so that storing it does not compute them again."""

from bubblewatch.engine.calculator import Calculator, Computed
from bubblewatch.engine.ledger import Ledger
from bubblewatch.engine.plan import SeriesConfig


class Recorder(Calculator):
    """For a ledger that only grows."""

    def __init__(self, name: str, config: SeriesConfig, ledger: Ledger) -> None:
        super().__init__(name, config, ledger)
        self.ledger = ledger
        self.computed: list[Computed] = []

    def catch_up(self) -> list[Computed]:
        computed = super().catch_up()
        self.computed += computed
        return computed


class Playback(Calculator):
    """Computes only if the stored series holds observations that the backtest lacks, since its readings then differ."""

    def __init__(self, name: str, config: SeriesConfig, ledger: Ledger, recorded: Recorder) -> None:
        super().__init__(name, config, ledger)
        self._recorded, self._age = recorded, 0

    def seek(self, age: int) -> None:
        self._age = age

    def catch_up(self) -> list[Computed]:
        begin, self._age = self._age, len(self._ledger)
        if self._recorded.ledger.starts_with(self._ledger):
            return self._recorded.computed[begin : self._age]
        super().seek(begin)
        return super().catch_up()
