"""What the service needs of a source, and what it gives one."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation
from bubblewatch.core.records.write_batch import Checkpoint, Position, Skip
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sinks.store.store import Store


@dataclass(kw_only=True)
class Batch:
    """The next observations of one partition or file."""

    before: Position
    after: Position
    items: Sequence[Observation | Rejection]  # a rejection stands for what could not be read as an observation
    origin: Callable[[int], tuple[int | None, bytes | str]]  # an item's position and payload, should it be rejected
    frequencies: dict[str, str] | None = None  # a file's, by series
    whole_file: Sequence[Observation] | None = None  # a file's observations, new or not
    known_rejects: set[str] = field(default_factory=set)  # payloads on record from an earlier reading of a file
    skipped: Counter[Skip] = field(default_factory=Counter)  # messages without an item


class Status(Protocol):
    """Where a source reports what keeps the service from being ready."""

    def fail(self, part: str, detail: str, *, quiet: bool = False) -> None: ...

    def recover(self, part: str, *, quiet: bool = False) -> None: ...

    def problem(self, part: str) -> str | None: ...


@dataclass(kw_only=True)
class Context:
    """What the service gives to each source."""

    store: Store
    resolver: SettingsResolver
    status: Status
    stopping: threading.Event
    count: Callable[[str, int], None]  # adds to a metric
    redact: Callable[[str], str] = str  # strikes out secrets
    once: bool = False
    fed_by: dict[str, str] = field(default_factory=dict)  # the file or URL that first claimed each name


class Source(Protocol):
    """A source is opened, then polled and acknowledged in turn, and closed. After an outage it is opened again."""

    name: str  # the part that it is in `Status`, where it must `recover` once it works
    owned: SourceFilter | None  # the positions that it answers for; None until that is known
    lag: dict[str, int]  # messages that are left to read, by partition
    history_arrives_gradually: bool  # if so, more of an old period's ticks may follow
    drained: bool  # everything that was there at the start has been read

    def open(self) -> None: ...

    def poll(self) -> list[Batch]:
        """Wait briefly for messages, and return them decoded."""

    def poll_more(self) -> list[Batch] | None:
        """Return what follows the batches that are not yet acknowledged, or None if that has to wait for them."""

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        """Take note that these checkpoints are committed. Whatever else the polls gave must come again."""

    def watermark(self, source: str) -> float:
        """Return the last time, in epoch seconds, at which nothing of that partition or file was left to read; or 0."""

    def failure(self) -> Exception | None:
        """Return the error that `run --once` should end with, if there is one."""

    def close(self) -> None: ...
