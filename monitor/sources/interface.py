"""What the service needs of a source, and what it gives one."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from bubblewatch.core.changes import Checkpoint, Position
from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation
from bubblewatch.engine.plan import Plan
from bubblewatch.sinks.store.queries import Sources
from bubblewatch.sinks.store.store import Store


@dataclass(kw_only=True)
class Batch:
    """The next observations of one partition or file."""

    before: Position
    after: Callable[[int], Position]  # once this many items are taken
    items: Sequence[Observation | Rejection]  # a rejection stands for what could not be read as an observation
    origin: Callable[[int], tuple[int | None, bytes | str]]  # an item's position and payload, should it be rejected
    frequencies: dict[str, str] | None = None  # a file's, by series
    known_rejects: set[str] = field(default_factory=set)  # payloads on record from an earlier reading of a file


class Status(Protocol):
    """Where a source reports what keeps the service from being ready."""

    def fail(self, part: str, detail: str, quiet: bool = False) -> None: ...

    def recover(self, part: str, quiet: bool = False) -> None: ...

    def problem(self, part: str) -> str | None: ...


@dataclass(kw_only=True)
class Context:
    store: Store
    plan: Plan
    status: Status
    stopping: threading.Event
    on_reset: Callable[[], None]  # call it when a stored position has to be abandoned


class Source(Protocol):
    """It is opened, polled and acknowledged in turn, and closed. After an outage it is opened again."""

    owned: Sources | None  # the positions that it answers for; None until that is known
    lag: dict[str, int]
    drained: bool  # everything that was there at the start has been read

    def open(self) -> None: ...

    def poll(self) -> list[Batch]:
        """Wait briefly for observations."""

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        """These are committed. Whatever else the last poll gave must come again."""

    def failure(self) -> Exception | None:
        """What `run --once` should end with."""

    def close(self) -> None: ...
