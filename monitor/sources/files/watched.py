"""Follows growing or replaced files."""

import glob
import logging
import os
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from bubblewatch.core.errors import InputError, NoRows, Rejection
from bubblewatch.core.write_batch import Checkpoint, storable_text
from bubblewatch.reader.formats import grid
from bubblewatch.sinks.store import queries
from bubblewatch.sources.config import FilesConfig
from bubblewatch.sources.files.decoder import FileDecoder, batch_of, stem_of
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)
_PREFIX = "file:"
_Stamp = tuple[int, ...]


class FileSource:
    name = "files"

    def __init__(self, config: FilesConfig, context: Context, urls: Collection[str] = ()) -> None:
        """`urls` are the sources of the service's URLs, whose series a file must not take by chance."""
        self._urls = urls
        self._config = config
        self._store = context.store
        self._stopping = context.stopping
        self._status = context.status
        self._fed_by = context.fed_by
        self.streams = not context.once
        self._documents = FileDecoder(config, context.plan)
        self._read_at = self._scan_began = 0.0

    def open(self) -> None:
        self.owned: queries.SourceFilter | None = queries.SourceFilter(prefixes=(_PREFIX,))
        self.lag: dict[str, int] = {}
        self.drained = False
        self._unreadable: dict[str, str] = {}
        self._seen: dict[Path, _Stamp] = {}
        self._paths: list[Path] = []
        self._waiting: list[Path] = []
        self._in_hand: tuple[Path, _Stamp] | None = None
        self._scanned_at: float | None = None

    def poll(self) -> list[Batch]:
        if not self._waiting:
            self.drained = self._scanned_at is not None
            if self.drained:
                self._report()
                self._read_at = self._scan_began
            if (
                self._scanned_at is not None
                and (rest := self._scanned_at + self._config.poll_seconds - time.monotonic()) > 0
            ):
                self._stopping.wait(min(rest, 0.2))
            else:
                self._scan()
            return []
        path = self._waiting.pop(0)
        stamp = _stamp(path)
        batch = self._batch(path)
        if _stamp(path) != stamp:
            return []  # it is being written; the next scan finds it again
        self._in_hand = path, stamp
        return [batch]

    def poll_more(self) -> None:
        return None

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        if self._in_hand and checkpoints:
            self._seen[self._in_hand[0]] = self._in_hand[1]
        elif self._in_hand:
            self._waiting.append(self._in_hand[0])

    def read_up_to(self, source: str) -> float:
        return 0 if source in self._unreadable else self._read_at

    def failure(self) -> Exception | None:
        return InputError(next(iter(self._unreadable.values()))) if self._unreadable and self.drained else None

    def close(self) -> None:
        pass

    def _report(self) -> None:
        """Ready while at least one file can be read."""
        sources = [_source_of(path) for path in self._paths] or [""]
        self._unreadable = {source: why for source, why in self._unreadable.items() if source in sources}
        if len(self._unreadable) == len(sources):
            self._status.fail(self.name, next(iter(self._unreadable.values())), quiet=True)
        else:
            self._status.recover(self.name, quiet=True)

    def _series_of(self, path: Path) -> str:
        """Named after the file. Of two files with one name, the one that came later also gets its folder or ending."""
        stem = stem_of(path.name)
        namesakes = [other for other in self._paths if stem_of(other.name) == stem]
        longer = [path.name, *("/".join((*path.parts[-n:-1], stem)) for n in range(2, len(path.parts)))]
        with self._store.database.reading() as connection:
            fed_by = {s.name: s.source for s in queries.series_states(connection, [stem, *longer])}
        if own := next((name for name in (stem, *longer) if fed_by.get(name) == _source_of(path)), None):
            return own
        holder = next((other for other in namesakes if _source_of(other) == fed_by.get(stem)), None)
        if (url := self._fed_by.setdefault(stem, fed_by.get(stem, _source_of(path)))) in self._urls:
            name = next((name for name in longer if name not in fed_by), longer[0])
            log.warning("%s already feeds the series %r, so %s feeds %r", url, stem, path, name)
            return name
        if (holder or path) == path:
            return stem
        free = [name for name in longer[holder is not None and holder.parent != path.parent :] if name not in fed_by]
        log.warning("%s already feeds the series %r, so %s feeds %r", holder, stem, path, name := (free or longer)[0])
        return name

    def _scan(self) -> None:
        self._scan_began = time.time()
        paths: dict[Path, None] = {}
        for pattern in self._config.paths:
            whole = os.path.expanduser(pattern)
            found = (
                [whole] if os.path.isfile(whole) else sorted(filter(os.path.isfile, glob.glob(whole, recursive=True)))
            )
            # Excel keeps a lock file beside an open workbook.
            paths |= {Path(name).absolute(): None for name in found if not Path(name).name.startswith("~$")}
        if paths:
            self._unreadable.pop("", None)
        elif "" not in self._unreadable:
            self._unreadable[""] = f"no file matches {', '.join(self._config.paths)}"
            log.warning(self._unreadable[""])
        self._paths = list(paths)
        self._waiting = [path for path in paths if self._seen.get(path) != _stamp(path)]
        self._scanned_at = time.monotonic()

    def _batch(self, path: Path) -> Batch:
        before = self._store.claim(_source_of(path))
        with self._store.database.reading() as connection:
            known = queries.rejected_payloads(connection, before.source)
        self._unreadable.pop(before.source, None)
        try:
            (data, loose_end), name = grid.whole_lines(grid.load(path)), self._series_of(path)
            if loose_end:
                log.warning("the last line has no line break yet, and waits for one", extra={"source": before.source})
            if not data:
                raise NoRows("the file is empty")
            return self._documents.batch(before, data, lambda _: name, known)
        except NoRows:
            return batch_of(before, before, [], [], {}, known)
        except InputError as error:
            self._unreadable[before.source] = f"{path}: {error}"
            return batch_of(before, before, [], [Rejection("unreadable", f"{path.name}: {error}")], {}, known)


def _source_of(path: Path) -> str:
    return _PREFIX + storable_text(os.fsencode(path))


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
