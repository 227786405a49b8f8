"""One polled URL: its download, and the checks that keep a faulty answer out of the stored series."""

import logging
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

from bubblewatch.core.records.write_batch import Position
from bubblewatch.reader.fetch.download import Body, Conditions, DownloadError, fetch
from bubblewatch.reader.formats import grid
from bubblewatch.sources.config import UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder
from bubblewatch.sources.files.url_names import url_series_name
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)
_ERROR_PAGE_ROWS = 2  # an error page may read as a table of so many
# How an answer ended. These words are stored. A third ending, from `_held_ending`, says that a line was held back.
_WITH_LINE_BREAK = "whole"
_WITHOUT_LINE_BREAK = "loose"


class _AnswerShape(NamedTuple):
    """What a good answer was like. It is stored after the rows' fingerprint, and is empty before the first answer."""

    columns: str  # a digest of their names
    ending: str

    @classmethod
    def stored_in(cls, position: Position) -> Self:
        _, _, shape = position.fingerprint.partition(" ")
        columns, _, ending = shape.partition(" ")
        return cls(columns, ending)

    def added_to(self, position: Position) -> Position:
        return position._replace(fingerprint=f"{position.fingerprint} {self.columns} {self.ending}")


@dataclass(eq=False)
class Feed:
    """One URL, and how its polls have gone."""

    config: UrlConfig
    decoder: FileDecoder
    conditions: Conditions | None = None
    last_line_held: bool = False
    due_at: float = 0.0  # by `time.monotonic`
    watermark: float = 0.0  # when the last good answer was asked for, in epoch seconds
    failures: int = 0  # in a row
    problem: Exception | None = None
    tried: bool = False

    def download(self) -> Body | None:
        """Return the file, or None if it has not changed."""
        headers = {name: value.get_secret_value() for name, value in self.config.headers.items()}
        return fetch(
            self.config.url.get_secret_value(), headers, self.conditions, self.config.timeout_seconds, self.config
        )

    def series_name(self, column: str) -> str:
        return url_series_name(self.config.url.get_secret_value(), column)

    def batch(
        self, body: Body, before: Position, known_rejects: set[str], name: Callable[[str], str] | None = None
    ) -> Batch:
        """Return what is new in the answer. Raises `DownloadError` if it is too unlike the last good one.

        `name` names a lone series, given its column, in place of `series_name`.
        """
        previous = _AnswerShape.stored_in(before)
        complete_lines, partial_last_line = grid.whole_lines(body.data)
        ends_unexpectedly = partial_last_line and previous.ending not in ("", _WITHOUT_LINE_BREAK)
        if ends_unexpectedly and not body.length_known:
            raise DownloadError("the answer stops in the middle of a line, unlike the previous answer")
        # The server's file may be half written, unless it comes twice alike.
        self.last_line_held = ends_unexpectedly and previous.ending != _held_ending(body)
        drop_last_line = partial_last_line and (self.last_line_held or not body.length_known)

        data = complete_lines if drop_last_line else body.data
        batch = self.decoder.batch(before, data, name or self.series_name, known_rejects)
        row_count = batch.after.position
        if self.last_line_held and row_count < before.position - 1:
            raise DownloadError("the answer is shorter than the previous one, and stops in the middle of a line")
        if row_count <= _ERROR_PAGE_ROWS and previous.columns not in ("", self.decoder.columns):
            raise DownloadError(
                "the answer has other columns than the previous one, and too few rows to be a new table"
            )
        if drop_last_line:
            log.warning("the last line may have been cut off, and is left out", extra={"source": before.source})
        batch.after = _AnswerShape(self.decoder.columns, self._ending_of(body)).added_to(batch.after)
        return batch

    def _ending_of(self, body: Body) -> str:
        if self.last_line_held:
            return _held_ending(body)
        return _WITH_LINE_BREAK if body.data.endswith((b"\n", b"\r")) else _WITHOUT_LINE_BREAK


def _held_ending(body: Body) -> str:
    """Return the ending of an answer whose last line is held back. Its checksum tells whether the same comes again."""
    return f"doubt-{zlib.crc32(body.data)}"
