"""Notices when a series' values keep arriving more often than its frequency allows, and so overwrite each other."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bubblewatch.core.records import Observation

# One other date in a period may be a correction that is dated another way, such as by the month's last day.
_TIMES_TOLERATED = 1
_SURPLUS_FOR_NOTICE = 3


@dataclass(slots=True)
class FrequencyCheck:
    """Its fields are stored by name, in the series' state."""

    period: int = 0  # the one that was last revised
    times: list[int] = field(default_factory=list)  # of that period's revisions
    surplus: int = 0  # values so far, in any period, beyond those tolerated

    @classmethod
    def load(cls, state: dict[str, Any]) -> Self:
        return cls(period=state["period"], times=list(state["times"]), surplus=state["surplus"])

    def dump(self) -> dict[str, Any]:
        return asdict(self)

    def is_one_too_many(self, revision: Observation, period: int) -> bool:
        """Take in a value that replaces its period's, and return true once: when the notice is due."""
        if self.surplus >= _SURPLUS_FOR_NOTICE:
            return False
        if period != self.period:
            self.period = period
            self.times = []
        time = revision.moment.ns if revision.moment else revision.day
        if time in self.times:
            return False
        self.times.append(time)
        if len(self.times) > _TIMES_TOLERATED:
            self.surplus += 1
        return self.surplus == _SURPLUS_FOR_NOTICE
