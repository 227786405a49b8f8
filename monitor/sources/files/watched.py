"""Follows growing or replaced files."""

import logging
import math
import time
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bubblewatch.core.errors import InputError, NoRows, Rejection
from bubblewatch.core.records.source_names import FILE_PREFIX
from bubblewatch.reader.fetch.local import load_file
from bubblewatch.reader.formats import grid
from bubblewatch.sinks.store.reads.queries import SourceFilter
from bubblewatch.sources.config import FilesConfig
from bubblewatch.sources.files.base import WholeFileSource
from bubblewatch.sources.files.decoder import FileDecoder, batch_of, stem_of
from bubblewatch.sources.files.patterns import matching_files, source_of
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)


class _Stamp(NamedTuple):
    """Changes whenever a file is written or replaced."""

    inode: int
    size: int
    modified_ns: int
    changed_ns: int


_MISSING = _Stamp(inode=-1, size=-1, modified_ns=-1, changed_ns=-1)


class WatchedFile(NamedTuple):
    """A file, as one block of the configuration reads it."""

    path: Path
    source: str  # its name in the database
    block: int  # an index into the blocks


class _FileVersion(NamedTuple):
    file: WatchedFile
    stamp: _Stamp


def files_of_block(blocks: Sequence[FilesConfig], index: int) -> Iterator[WatchedFile]:
    """Yield the files of one block. A file that an earlier block also covers is a source of its own here."""
    block = blocks[index]
    paths = [path for pattern in block.paths for path in matching_files(pattern)]
    for path in dict.fromkeys(paths):  # two patterns may match one file
        source = source_of(path)
        sharing = [earlier for earlier in blocks[:index] if earlier.covers(source)]
        if not sharing:
            yield WatchedFile(path, source, index)
        elif all(earlier.suffix != block.suffix for earlier in sharing):  # or else it would give the same series again
            yield WatchedFile(path, source + block.suffix, index)


class FileSource(WholeFileSource[_FileVersion]):
    """Scans each block's paths at intervals, and then reads the files that have changed, one in each poll."""

    name = "files"

    def __init__(self, blocks: Sequence[FilesConfig], context: Context, url_sources: Collection[str] = ()) -> None:
        """`url_sources` names the service's URLs, whose series a file must not take by chance."""
        super().__init__(context)
        self.history_arrives_gradually = not context.once
        self._blocks = blocks
        self._url_sources = url_sources
        self._decoders: dict[int, FileDecoder] = {}  # by block
        self._scan_began: dict[int, float] = {}  # by block, in epoch seconds
        self._watermarks: dict[int, float] = {}  # by block: when its last scan began whose files have all been read

    def open(self) -> None:
        super().open()
        self.owned = SourceFilter(prefixes=(FILE_PREFIX,))
        self._problems: dict[str, str] = {}  # why a file cannot be read, by source name
        self._empty_blocks: dict[int, str] = {}  # those that match no file, each with the message that says so
        self._committed: dict[WatchedFile, _Stamp] = {}
        self._files: dict[int, list[WatchedFile]] = {}  # all that the last scan of each block found
        self._block_of: dict[str, int] = {}  # by source name
        self._to_read: list[WatchedFile] = []
        self._scan_due_at = [-math.inf for _ in self._blocks]

    def poll(self) -> list[Batch]:
        if not self._to_read:
            self._scan_when_due()
            return []
        file = self._to_read.pop(0)
        stamp = _stamp(file.path)
        batch = self._read(file)
        if _stamp(file.path) != stamp:
            return []  # it is being written; the next scan finds it again
        self._unacknowledged = _FileVersion(file, stamp)
        return [batch]

    def watermark(self, source: str) -> float:
        if source in self._problems:
            return 0
        if source in self._block_of:
            return self._watermarks.get(self._block_of[source], 0)
        return max(self._watermarks.values(), default=0)

    def failure(self) -> Exception | None:
        problems = self._all_problems()
        return InputError(problems[0]) if problems and self.drained else None

    def close(self) -> None:
        pass

    def _on_committed(self, read: _FileVersion) -> None:
        self._committed[read.file] = read.stamp

    def _on_not_committed(self, read: _FileVersion) -> None:
        self._to_read.append(read.file)

    def _scan_when_due(self) -> None:
        """Note that the last scan's files are all read. Then scan the blocks that are due, or wait briefly."""
        if self._files:
            self.drained = True
            self._report_status()
            self._watermarks = dict(self._scan_began)
        seconds_left = min(self._scan_due_at) - time.monotonic()
        if seconds_left > 0:
            self._context.stopping.wait(min(seconds_left, 0.2))
            return
        for block, due_at in enumerate(self._scan_due_at):
            if due_at <= time.monotonic():
                self._scan(block)

    def _scan(self, block: int) -> None:
        config = self._blocks[block]
        self._scan_began[block] = time.time()
        files = list(files_of_block(self._blocks, block))
        if files or any(matching_files(pattern) for pattern in config.paths):
            self._empty_blocks.pop(block, None)
        elif block not in self._empty_blocks:
            self._empty_blocks[block] = f"no file matches {', '.join(config.paths)}"
            log.warning(self._empty_blocks[block])
        self._files[block] = files
        self._block_of |= {file.source: block for file in files}
        self._to_read += [file for file in files if self._committed.get(file) != _stamp(file.path)]
        self._scan_due_at[block] = time.monotonic() + config.poll_seconds

    def _all_files(self) -> list[WatchedFile]:
        return [file for files in self._files.values() for file in files]

    def _all_problems(self) -> list[str]:
        return [*self._problems.values(), *self._empty_blocks.values()]

    def _report_status(self) -> None:
        """Report the source as ready while at least one file can be read."""
        sources = {file.source for file in self._all_files()}
        self._problems = {source: problem for source, problem in self._problems.items() if source in sources}
        if len(self._problems) == len(sources):
            self._context.status.fail(self.name, self._all_problems()[0], quiet=True)
        else:
            self._context.status.recover(self.name, quiet=True)

    def _read(self, file: WatchedFile) -> Batch:
        """Return what is new in the file. An unreadable file gives a batch of one rejection."""
        before, known_rejects = self._claim(file.source)
        self._problems.pop(file.source, None)
        if file.block not in self._decoders:
            self._decoders[file.block] = self._new_decoder(self._blocks[file.block], file.source)
        try:
            data, partial_last_line = grid.whole_lines(load_file(file.path))
            series = self._series_name(file)
            if partial_last_line:
                log.warning(
                    "the last line has no line break yet, and will be read when it has one",
                    extra={"source": file.source},
                )
            if not data:
                raise NoRows("the file is empty")
            return self._decoders[file.block].batch(before, data, lambda _column: series, known_rejects)
        except NoRows:
            rejections = []
        except InputError as error:
            self._problems[file.source] = f"{file.path}: {error}"
            rejections = [Rejection("unreadable", f"{file.path.name}: {error}")]
        return batch_of(before, before, [], rejections, {}, known_rejects)

    def _series_name(self, file: WatchedFile) -> str:
        """Name a series after its file. Of two files with one name, the later also gets its folder or extension."""
        path = file.path
        config = self._blocks[file.block]
        prefix = config.prefix
        stem = stem_of(path.name)
        with_folders = ["/".join((*path.parts[-depth:-1], stem)) for depth in range(2, len(path.parts))]
        longer_names = [path.name, *with_folders]
        stored_sources = self._stored_sources([prefix + name for name in (stem, *longer_names)])
        for name in (stem, *longer_names):
            if stored_sources.get(prefix + name) == file.source:
                return name
        if config.overwrite:
            return stem

        holder = self._reserve_name(prefix + stem, file.source, stored_sources)
        candidates = longer_names
        if holder not in self._url_sources:
            namesake = self._namesake(stem, stored_sources.get(prefix + stem))
            if namesake is None or namesake == path:
                return stem
            holder = str(namesake)
            if namesake.parent != path.parent:
                candidates = with_folders
        name = next((name for name in candidates if prefix + name not in stored_sources), path.name)
        log.warning("%s already feeds the series %r, so %s feeds %r", holder, prefix + stem, path, prefix + name)
        return name

    def _namesake(self, stem: str, source: str | None) -> Path | None:
        """Return the watched file that has this stem and this source name, if there is one."""
        for file in self._all_files():
            if stem_of(file.path.name) == stem and file.source == source:
                return file.path
        return None


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return _MISSING
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
