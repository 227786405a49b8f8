"""What the sources of whole files share: the claim, known rejects, the acknowledgement and the series' names."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from bubblewatch.core.periods import DATES_TO_INFER
from bubblewatch.core.records.write_batch import Checkpoint, Position
from bubblewatch.sinks.store import buffers
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import chunked
from bubblewatch.sources.config import FilesConfig, UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder, StoredName
from bubblewatch.sources.interface import Context

_NAMES_AT_ONCE = 1000
Read = TypeVar("Read")  # what a source remembers of one reading of a file, until that is acknowledged


class Claim(NamedTuple):
    position: Position
    known_rejects: set[str]  # the payloads that are on record from earlier readings


class WholeFileSource(ABC, Generic[Read]):
    """Each poll gives at most one file's batch. A subclass completes `Source`, and sets `_unacknowledged` in `poll`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._store = context.store

    def open(self) -> None:
        self.owned: queries.SourceFilter | None = None
        self.lag: dict[str, int] = {}
        self.drained = False
        self._unacknowledged: Read | None = None

    def poll_more(self) -> None:
        """Return None, since a file's revisions all come in one batch."""

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        if self._unacknowledged is None:
            return
        if checkpoints:
            self._on_committed(self._unacknowledged)
        else:
            self._on_not_committed(self._unacknowledged)

    @abstractmethod
    def _on_committed(self, read: Read) -> None:
        """Remember that this version of the file is stored."""

    @abstractmethod
    def _on_not_committed(self, read: Read) -> None:
        """See to it that the file is read again."""

    def _claim(self, source: str) -> Claim:
        """Become the only writer of a file's position, and return what is stored about the file."""
        position = self._store.claim(source)
        with self._store.database.reading() as connection:
            return Claim(position, queries.rejected_payloads(connection, source))

    def _new_decoder(self, config: FilesConfig | UrlConfig, source: str) -> FileDecoder:
        context = self._context
        resolver = context.resolver.for_source(source)
        return FileDecoder(config, resolver, context.redact, config.prefix, self._find_stored)

    def _stored_sources(self, names: list[str]) -> dict[str, str]:
        """Return the source that last fed each of these series, for those that are stored."""
        return {name: stored.source for name, stored in self._find_stored(names).items()}

    def _find_stored(self, names: list[str]) -> dict[str, StoredName]:
        found = {}
        with self._store.database.reading() as connection:
            for some_names in chunked(names, _NAMES_AT_ONCE):
                for buffer in buffers.buffer_states(connection, some_names):
                    found[buffer.name] = StoredName(buffer.source, frequency=None)
                for state in queries.series_states(connection, some_names):
                    is_settled = state.observations >= DATES_TO_INFER
                    found[state.name] = StoredName(state.source, state.settings.frequency if is_settled else None)
        return found

    def _reserve_name(self, name: str, source: str, stored_sources: dict[str, str]) -> str:
        """Reserve a series' name for this source, unless another holds it. Return the holder."""
        return self._context.fed_by.setdefault(name, stored_sources.get(name, source))
