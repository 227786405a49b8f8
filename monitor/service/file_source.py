"""Follows growing or replaced files. Their rows become the same messages that Kafka would bring."""

import codecs
import glob
import hashlib
import logging
import os
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from bubblewatch.core.errors import InputError, NoRows, Rejection
from bubblewatch.core.periods import infer_frequency
from bubblewatch.engine.message import as_text, encode
from bubblewatch.engine.plan import Plan
from bubblewatch.files import grid
from bubblewatch.files.prices import Prices
from bubblewatch.files.read import Reader
from bubblewatch.samples import observations_of
from bubblewatch.service.config import FilesConfig
from bubblewatch.service.source import Batch
from bubblewatch.sinks.records import Move
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.store import Store

log = logging.getLogger(__name__)
_PREFIX = "file:"
_Stamp = tuple[int, ...]


class FileSource:
    def __init__(self, config: FilesConfig, store: Store, plan: Plan, stopping: threading.Event) -> None:
        self._config, self._store, self._plan, self._stopping = config, store, plan, stopping
        self._options = config.model_copy(update={"duplicates": config.duplicates or "last"})
        self.owned: queries.Sources | None = queries.Sources(prefix=_PREFIX)
        self.lag: dict[str, int] = {}
        self.drained = False
        self.unreadable: dict[str, str] = {}
        self._seen: dict[Path, _Stamp] = {}
        self._namesakes: dict[str, Path] = {}
        self._waiting: list[Path] = []
        self._in_hand: tuple[Path, _Stamp] | None = None
        self._scanned_at: float | None = None

    def poll(self) -> list[Batch]:
        if not self._waiting:
            self.drained = self._scanned_at is not None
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

    def acknowledge(self, moves: Sequence[Move]) -> None:
        if self._in_hand and moves:
            self._seen[self._in_hand[0]] = self._in_hand[1]
        elif self._in_hand:
            self._waiting.append(self._in_hand[0])

    def close(self) -> None:
        pass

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
            self.unreadable.pop("", None)
        elif "" not in self.unreadable:
            self.unreadable[""] = f"no file matches {', '.join(self._config.paths)}"
            log.warning(self.unreadable[""])
        self._waiting = [path for path in paths if self._seen.get(path) != _stamp(path)]
        self._scanned_at = time.monotonic()

    def _batch(self, path: Path) -> Batch:
        """Only the new rows, if the file starts as it did; otherwise all, and the engine sorts them out."""
        before = self._store.claim(_PREFIX + as_text(os.fsencode(path)))
        with self._store.database.reading() as connection:
            known = queries.rejected_payloads(connection, before.source)
        self.unreadable.pop(before.source, None)
        faults: list[str] = []
        try:
            found, frequencies = self._read(path, faults)
        except NoRows:
            return Batch(before, [], lambda _: before, {})
        except InputError as error:
            self.unreadable[before.source] = f"{path}: {error}"
            return Batch(before, [], lambda _: before, {}, [Rejection("unreadable", f"{path.name}: {error}")], known)
        observations = sorted((o for prices in found for o in observations_of(prices)), key=lambda o: o.day)
        payloads = [encode(observation) for observation in observations]
        skip = before.position if _digest(payloads[: before.position]) == before.fingerprint else 0
        after = before._replace(position=len(payloads), fingerprint=_digest(payloads))
        # What was rejected is tried again, since a limit or a setting may have changed.
        due = [(i, payload) for i, payload in enumerate(payloads) if i >= skip or (known and as_text(payload) in known)]
        rejections = [Rejection("malformed", fault) for fault in dict.fromkeys(faults)]
        return Batch(before, due, lambda _: after, frequencies, rejections, known)

    def _read(self, path: Path, faults: list[str]) -> tuple[list[Prices], dict[str, str]]:
        data, stem = _whole_lines(path, grid.load(path)), path.name.removesuffix(".gz").rpartition(".")[0] or path.name

        def read(inputs: Sequence[str]) -> list[Prices]:
            found = Reader(self._options, inputs, self._options.resample or "daily", faults=faults).read(data)
            if not found[0].dated:
                raise InputError("the file has no dates")
            if len(found) == 1 and not (found[0].keyed or self._options.series or self._is_panel()):
                found[0].name = stem
                if (other := self._namesakes.setdefault(stem, path)) != path:
                    log.warning("%s and %s both feed the series %r, and may revise each other", other, path, stem)
            return found

        inputs = self._plan.treatment(self._options.series or stem).inputs
        found = read(inputs)
        wanted = tuple(dict.fromkeys(name for prices in found for name in self._plan.treatment(prices.name).inputs))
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


def _digest(payloads: list[bytes]) -> str:
    return hashlib.sha256(b"\n".join(payloads)).hexdigest()[:32]
