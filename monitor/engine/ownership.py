"""Keeps one source from overwriting another's series with plainly different data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from bubblewatch.core.errors import Rejection
from bubblewatch.core.likeness import levels_differ, plainly_differ

ENOUGH_PERIODS = 12  # from which two series are unlikely to move together by chance


class Overlap(NamedTuple):
    """A period for which a source offers a value, and the series already has one."""

    period: int
    stored: float
    offered: float


@dataclass(slots=True)
class Dispute:
    """What is known of a source whose values were far from the series' own. Its fields are stored by name."""

    owner: str  # the source that fed the series before
    overlaps: list[Overlap] = field(default_factory=list)  # a topic may bring them one at a time
    refused: bool = False

    @classmethod
    def load(cls, state: dict[str, Any]) -> Self:
        return cls(state["owner"], [Overlap(*overlap) for overlap in state["overlaps"]], state["refused"])

    def dump(self) -> dict[str, Any]:
        return {"owner": self.owner, "overlaps": [list(overlap) for overlap in self.overlaps], "refused": self.refused}


def judge(earlier: Dispute, overlaps: Iterable[Overlap], *, is_whole_file: bool) -> Dispute | None:
    """Return how the dispute stands after these further overlaps, or None if the source has the same series.

    A refused topic stays refused until enough of its values agree, since its newest ones overlap with nothing.
    """
    by_period = {overlap.period: overlap for overlap in (*earlier.overlaps, *overlaps)}
    in_order = sorted(by_period.values())
    stored = [overlap.stored for overlap in in_order]
    offered = [overlap.offered for overlap in in_order]
    if plainly_differ(stored, offered):
        return Dispute(earlier.owner, refused=True)
    if len(in_order) >= ENOUGH_PERIODS:
        return None
    if earlier.refused and not is_whole_file:
        return Dispute(earlier.owner, in_order, refused=True)
    return Dispute(earlier.owner, in_order) if levels_differ(stored, offered) else None


def conflict(name: str, owner: str, source: str) -> Rejection:
    return Rejection(
        "conflict",
        f"{source} holds a different series than the {name!r} that {owner} feeds, and was not allowed to replace it. "
        "To keep both, give one of them a `prefix`. To replace it, set `overwrite = true` for the new source.",
    )
