"""Follows growing or replaced files."""

import glob
import logging
import os
import time
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from bubblewatch.core.errors import InputError, NoRows, Rejection
from bubblewatch.core.write_batch import storable_text
from bubblewatch.reader.fetch.local import load_file
from bubblewatch.reader.formats import grid
from bubblewatch.sinks.store.queries import SourceFilter
from bubblewatch.sources.config import FilesConfig
from bubblewatch.sources.files.base import FILE_PREFIX, WholeFileSource
from bubblewatch.sources.files.decoder import FileDecoder, batch_of, stem_of
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)
_NO_FILE = ""  # stands for a source's name among the problems, when no file matches
_EXCEL_LOCK_PREFIX = "~$"  # Excel keeps such a file beside an open workbook


class _Stamp(NamedTuple):
    """Changes whenever a file is written or replaced."""

    inode: int
    size: int
    modified_ns: int
    changed_ns: int


_MISSING = _Stamp(inode=-1, size=-1, modified_ns=-1, changed_ns=-1)


class _FileVersion(NamedTuple):
    path: Path
    stamp: _Stamp


class FileSource(WholeFileSource[_FileVersion]):
    """Scans its paths at intervals, and then reads the files that have changed, one in each poll."""

    name = "files"

    def __init__(self, config: FilesConfig, context: Context, url_sources: Collection[str] = ()) -> None:
        """`url_sources` names the service's URLs, whose series a file must not take by chance."""
        super().__init__(context)
        self.history_arrives_gradually = not context.once
        self._config = config
        self._url_sources = url_sources
        self._decoder = FileDecoder(config, context.resolver)
        self._scan_began = 0.0  # epoch seconds
        self._watermark = 0.0  # when the last scan began whose files have all been read

    def open(self) -> None:
        super().open()
        self.owned = SourceFilter(prefixes=(FILE_PREFIX,))
        self._problems: dict[str, str] = {}  # why a file cannot be read, by source name
        self._committed: dict[Path, _Stamp] = {}
        self._paths: list[Path] = []  # all that the last scan found
        self._to_read: list[Path] = []
        self._scanned_at: float | None = None

    def poll(self) -> list[Batch]:
        if not self._to_read:
            self._scan_when_due()
            return []
        path = self._to_read.pop(0)
        stamp = _stamp(path)
        batch = self._read(path)
        if _stamp(path) != stamp:
            return []  # it is being written; the next scan finds it again
        self._unacknowledged = _FileVersion(path, stamp)
        return [batch]

    def watermark(self, source: str) -> float:
        return 0 if source in self._problems else self._watermark

    def failure(self) -> Exception | None:
        return InputError(self._first_problem()) if self._problems and self.drained else None

    def close(self) -> None:
        pass

    def _on_committed(self, read: _FileVersion) -> None:
        self._committed[read.path] = read.stamp

    def _on_not_committed(self, read: _FileVersion) -> None:
        self._to_read.append(read.path)

    def _scan_when_due(self) -> None:
        """Note that the last scan's files are all read. Then scan again, or wait briefly if it is too early."""
        if self._scanned_at is not None:
            self.drained = True
            self._report_status()
            self._watermark = self._scan_began
            seconds_left = self._scanned_at + self._config.poll_seconds - time.monotonic()
            if seconds_left > 0:
                self._context.stopping.wait(min(seconds_left, 0.2))
                return
        self._scan()

    def _scan(self) -> None:
        self._scan_began = time.time()
        paths = [path for pattern in self._config.paths for path in _matching_files(pattern)]
        if paths:
            self._problems.pop(_NO_FILE, None)
        elif _NO_FILE not in self._problems:
            self._problems[_NO_FILE] = f"no file matches {', '.join(self._config.paths)}"
            log.warning(self._problems[_NO_FILE])
        self._paths = list(dict.fromkeys(paths))  # two patterns may match one file
        self._to_read = [path for path in self._paths if self._committed.get(path) != _stamp(path)]
        self._scanned_at = time.monotonic()

    def _report_status(self) -> None:
        """Report the source as ready while at least one file can be read."""
        sources = [_source_of(path) for path in self._paths] or [_NO_FILE]
        self._problems = {source: problem for source, problem in self._problems.items() if source in sources}
        if len(self._problems) == len(sources):
            self._context.status.fail(self.name, self._first_problem(), quiet=True)
        else:
            self._context.status.recover(self.name, quiet=True)

    def _first_problem(self) -> str:
        return next(iter(self._problems.values()))

    def _read(self, path: Path) -> Batch:
        """Return what is new in the file. An unreadable file gives a batch of one rejection."""
        source = _source_of(path)
        before, known_rejects = self._claim(source)
        self._problems.pop(source, None)
        try:
            data, partial_last_line = grid.whole_lines(load_file(path))
            series = self._series_name(path)
            if partial_last_line:
                log.warning("the last line has no line break yet, and waits for one", extra={"source": source})
            if not data:
                raise NoRows("the file is empty")
            return self._decoder.batch(before, data, lambda _column: series, known_rejects)
        except NoRows:
            rejections = []
        except InputError as error:
            self._problems[source] = f"{path}: {error}"
            rejections = [Rejection("unreadable", f"{path.name}: {error}")]
        return batch_of(before, before, [], rejections, {}, known_rejects)

    def _series_name(self, path: Path) -> str:
        """Name a series after its file. Of two files with one name, the later also gets its folder or extension."""
        source = _source_of(path)
        stem = stem_of(path.name)
        with_folders = ["/".join((*path.parts[-depth:-1], stem)) for depth in range(2, len(path.parts))]
        longer_names = [path.name, *with_folders]
        stored_sources = self._stored_sources([stem, *longer_names])
        for name in (stem, *longer_names):
            if stored_sources.get(name) == source:
                return name

        holder = self._reserve_name(stem, source, stored_sources)
        candidates = longer_names
        if holder not in self._url_sources:
            namesake = self._namesake(stem, stored_sources.get(stem))
            if namesake is None or namesake == path:
                return stem
            holder = str(namesake)
            if namesake.parent != path.parent:
                candidates = with_folders
        name = next((name for name in candidates if name not in stored_sources), path.name)
        log.warning("%s already feeds the series %r, so %s feeds %r", holder, stem, path, name)
        return name

    def _namesake(self, stem: str, source: str | None) -> Path | None:
        """Return the watched file that has this stem and this source name, if there is one."""
        for path in self._paths:
            if stem_of(path.name) == stem and _source_of(path) == source:
                return path
        return None


def _matching_files(pattern: str) -> list[Path]:
    expanded = os.path.expanduser(pattern)
    if os.path.isfile(expanded):  # its name may hold characters that `glob` would take for wildcards
        names = [expanded]
    else:
        names = sorted(name for name in glob.glob(expanded, recursive=True) if os.path.isfile(name))
    return [Path(name).absolute() for name in names if not Path(name).name.startswith(_EXCEL_LOCK_PREFIX)]


def _source_of(path: Path) -> str:
    return FILE_PREFIX + storable_text(os.fsencode(path))


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return _MISSING
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
