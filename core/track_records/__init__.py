"""How often a crash followed past run-ups of each size. These are counts of history, and never a forecast."""

from functools import cache
from importlib import resources
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from bubblewatch.core.wording import format_years

RISE_MULTIPLES = (0.5, 1.0, 1.5)  # of `large_rise`, at which the counts are taken
SHIPPED_FILE = "shipped.json"  # `make worth` writes it
# Run-ups cluster in time, so many cases from a few years are few cases too.
_ENOUGH_CASES = 30
_ENOUGH_YEARS = 20


class TrackRecord(NamedTuple):
    """What followed a panel's run-ups of at least one size. An alert stores this."""

    panel: str
    rise: float
    cases: int
    crashes: int
    base_rate: float
    kind: str
    rise_years: float
    fall: float
    fall_years: float
    first_year: int | None
    last_year: int | None
    credit: str

    def sentence(self) -> str:
        run_ups = f"{self.kind} run-up" if self.cases == 1 else f"{self.kind} run-ups"
        verb = "was" if self.crashes == 1 else "were"
        counts = (
            f"Of {self.cases:,} past {run_ups.strip()} of {self.rise:.0%} or more, {self.crashes:,} {verb} followed by "
            f"a fall of {self.fall:.0%} within {format_years(self.fall_years)}. "
            f"On any date the rate was {self.base_rate:.0%}."
        )
        if self.cases < _ENOUGH_CASES:
            return f"{counts} These are too few cases to judge by."
        if self.first_year and self.last_year and self.last_year - self.first_year < _ENOUGH_YEARS:
            return f"{counts} These cases are too few to judge by, since all are from {self._years}."
        return counts

    def source(self) -> str:
        """Return a sentence that says where the counts come from."""
        years = f", {self._years}" if self.first_year else ""
        credit = f" ({self.credit})" if self.credit else ""
        return f"Counted on the panel of {self.panel}{years}{credit}, with rises over {format_years(self.rise_years)}."

    def as_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("panel", "rise", "cases", "crashes", "base_rate")}

    @property
    def _years(self) -> str:
        return f"{self.first_year} to {self.last_year}"


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Step(_Frozen):
    rise: float = Field(gt=0)
    cases: int = Field(ge=0)
    crashes: int = Field(ge=0)


class PanelCounts(_Frozen):
    """One panel's counts at each size of rise. `score --save` writes this as JSON."""

    format: Literal[1] = 1
    panel: str = Field(min_length=1, max_length=200)
    kind: str = Field(default="", max_length=40)  # goes before "run-ups", as in "commodity run-ups"
    credit: str = Field(default="", max_length=200)
    first_year: int | None = None  # of the dates that were counted
    last_year: int | None = None
    rise_years: float = Field(gt=0, le=100)
    fall: float = Field(gt=0, lt=1)
    fall_years: float = Field(gt=0, le=100)
    base_rate: float = Field(ge=0, le=1)
    steps: tuple[Step, ...] = Field(min_length=1, max_length=20)

    @property
    def least_rise(self) -> float:
        return min(step.rise for step in self.steps)

    def record_for(self, rise: float | None) -> TrackRecord | None:
        """Return the counts of the highest step that the rise reaches and that has cases, or None if there is none."""
        reached = [step for step in self.steps if step.cases and rise is not None and rise >= step.rise]
        if not reached:
            return None
        highest = max(reached, key=lambda step: step.rise)
        return TrackRecord(**self.model_dump(exclude={"format", "steps"}), **highest.model_dump())


SHIPPED_FORMAT = TypeAdapter(dict[str, PanelCounts])  # by asset


@cache
def shipped_counts() -> dict[str, PanelCounts]:
    return SHIPPED_FORMAT.validate_json((resources.files(__name__) / SHIPPED_FILE).read_bytes())
