"""Follows growing or replaced files."""

import codecs
import glob
import hashlib
import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

from bubblewatch.core.changes import Checkpoint, Position, storable_text
from bubblewatch.core.errors import InputError, NoRows, Rejection
from bubblewatch.core.periods import infer_frequency
from bubblewatch.core.records import Observation, check_name, storable_inputs
from bubblewatch.reader import grid
from bubblewatch.reader.prices import Prices, oldest_first
from bubblewatch.reader.read import Reader
from bubblewatch.sinks.store import queries
from bubblewatch.sources.config import FilesConfig
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)
_PREFIX = "file:"
_Stamp = tuple[int, ...]


class FileSource:
    name = "files"

    def __init__(self, config: FilesConfig, context: Context) -> None:
        self._config, self._store, self._plan, self._stopping = config, context.store, context.plan, context.stopping
        self._status = context.status
        self._options = config.model_copy(update={"duplicates": config.duplicates or "last"})

    def open(self) -> None:
        self.owned: queries.Sources | None = queries.Sources(prefixes=(_PREFIX,))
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
        stem = _stem(path)
        namesakes = [other for other in self._paths if _stem(other) == stem]
        longer = [path.name, *("/".join((*path.parts[-n:-1], stem)) for n in range(2, len(path.parts)))]
        with self._store.database.reading() as connection:
            fed_by = {s.name: s.source for s in queries.summaries(connection, [stem, *longer])}
        if own := next((name for name in (stem, *longer) if fed_by.get(name) == _source_of(path)), None):
            return own
        holder = next((other for other in namesakes if _source_of(other) == fed_by.get(stem)), None)
        if (holder or path) == path:
            return stem
        free = [name for name in longer[holder is not None and holder.parent != path.parent :] if name not in fed_by]
        log.warning("%s already feeds the series %r, so %s feeds %r", holder, stem, path, name := (free or longer)[0])
        return name

    def _scan(self) -> None:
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
        """Only the new rows, if the file starts as it did; otherwise all, and the engine sorts them out."""
        before = self._store.claim(_source_of(path))
        with self._store.database.reading() as connection:
            known = queries.rejected_payloads(connection, before.source)
        self._unreadable.pop(before.source, None)
        faults: list[str] = []
        try:
            found, frequencies = self._read(path, faults)
        except NoRows:
            return _batch_of(before, before, [], [], {}, known)
        except InputError as error:
            self._unreadable[before.source] = f"{path}: {error}"
            return _batch_of(before, before, [], [Rejection("unreadable", f"{path.name}: {error}")], {}, known)
        observations = oldest_first(found)
        skip = before.position if _matches(observations[: before.position], before.fingerprint) else 0
        after = before._replace(position=len(observations), fingerprint=_fingerprint(observations))
        # What was rejected is tried again, since a limit or a setting may have changed.
        due = [(i, o) for i, o in enumerate(observations) if i >= skip or (known and o.as_text() in known)]
        rejections = [Rejection("malformed", fault) for fault in dict.fromkeys(faults)]
        return _batch_of(before, after, due, rejections, frequencies, known)

    def _read(self, path: Path, faults: list[str]) -> tuple[list[Prices], dict[str, str]]:
        data, stem = _whole_lines(path, grid.load(path)), self._series_of(path)

        def read(inputs: Sequence[str]) -> list[Prices]:
            found = Reader(self._options, inputs, self._options.resample or "daily", faults=faults).read(data)
            if not found[0].dated:
                raise InputError("the file has no dates")
            if len(found) == 1 and not (found[0].keyed or self._options.series or self._is_panel()):
                found[0].name = stem
            return found

        inputs = self._plan.config_for(self._options.series or stem).inputs
        found = read(inputs)
        wanted = tuple(dict.fromkeys(name for prices in found for name in self._plan.config_for(prices.name).inputs))
        found = found if wanted == inputs else read(wanted)
        frequencies: dict[str, str] = {}
        for prices in found:
            frequency = self._options.resample or self._plan.stated_frequency(prices.name)
            if frequency or len(prices.rows) > 2:
                prices.arrange(self._options, frequency or infer_frequency([int(row.time) for row in prices.rows]))
                frequencies[prices.name] = prices.frequency
        return found, frequencies

    def _is_panel(self) -> bool:
        return self._options.all_columns or len(self._options.column) > 1


def _source_of(path: Path) -> str:
    return _PREFIX + storable_text(os.fsencode(path))


def _stem(path: Path) -> str:
    return path.name.removesuffix(".gz").rpartition(".")[0] or path.name


def _batch_of(
    before: Position,
    after: Position,
    rows: list[tuple[int, Observation]],
    faults: list[Rejection],
    frequencies: dict[str, str],
    known: set[str],
) -> Batch:
    def origin(index: int) -> tuple[int | None, str]:
        if index < len(rows):
            return rows[index][0], rows[index][1].as_text()
        return None, faults[index - len(rows)].detail

    items = [*(_checked(observation) for _, observation in rows), *faults]
    return Batch(before=before, after=after, items=items, origin=origin, frequencies=frequencies, known_rejects=known)


def _checked(observation: Observation) -> Observation | Rejection:
    try:
        check_name(observation.series)
        return observation._replace(inputs=storable_inputs(observation.inputs)) if observation.inputs else observation
    except Rejection as rejection:
        return rejection


def _whole_lines(path: Path, data: bytes) -> bytes:
    """A last line without its line break may be half written."""
    if grid.is_binary(data) or data.lstrip()[:1] == b"[":
        return data
    code = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2], "latin-1")
    text = data[: len(data) - len(data) % len("\n".encode(code))].decode(code, errors="surrogatepass")
    end = max(text.rfind("\n"), text.rfind("\r")) + 1
    if text[end:].strip():
        log.warning("the last line has no line break yet, and waits for one", extra={"source": _PREFIX + str(path)})
    if not text[:end].strip():
        raise NoRows("the file is empty")
    return text[:end].encode(code, errors="surrogatepass")


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _fingerprint(observations: list[Observation]) -> str:
    return "2:" + _digest(repr([observation[:4] for observation in observations]))


def _matches(observations: list[Observation], fingerprint: str) -> bool:
    if fingerprint.startswith("2:"):
        return _fingerprint(observations) == fingerprint
    return _digest("\n".join(o.as_text() for o in observations)) == fingerprint  # as the first release wrote it


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
