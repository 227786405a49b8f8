"""What the service needs of a source of messages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from bubblewatch.core.errors import Rejection
from bubblewatch.sinks.records import Move, Position
from bubblewatch.sinks.store.queries import Sources


@dataclass
class Batch:
    """The next messages of one partition or file."""

    before: Position
    messages: Sequence[tuple[int | None, bytes]]
    after: Callable[[int], Position]  # once this many of them are taken
    frequencies: dict[str, str] | None = None  # a file's
    faults: list[Rejection] = field(default_factory=list)  # lines of a file that did not become messages
    known_rejects: set[str] = field(default_factory=set)  # payloads on record from an earlier reading of a file


class Source(Protocol):
    owned: Sources | None  # None until that is known
    lag: dict[str, int]
    drained: bool  # everything that was there at the start has been read

    def poll(self) -> list[Batch]:
        """Wait briefly for messages."""

    def acknowledge(self, moves: Sequence[Move]) -> None:
        """These are committed. Whatever else the last poll gave must come again."""

    def close(self) -> None: ...
