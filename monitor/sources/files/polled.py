"""Polls files over HTTP. A lease in the database gives each URL to one member."""

import logging
import math
import os
import random
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from bubblewatch.core.errors import InputError, Outage, Rejection
from bubblewatch.core.records import Observation
from bubblewatch.core.records.source_names import FILE_PREFIX
from bubblewatch.reader.fetch.download import Body, DownloadError
from bubblewatch.sinks.store import leases
from bubblewatch.sinks.store.reads.queries import REPLAYED, SourceFilter
from bubblewatch.sources.config import UrlConfig
from bubblewatch.sources.files.base import WholeFileSource
from bubblewatch.sources.files.feed import Feed
from bubblewatch.sources.files.url_names import earlier_series_name
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)
_LEASE_SECONDS = 10.0
_RENEW_SECONDS = 2.0
_DOWNLOADS_AT_ONCE = 8
_LONGEST_BACKOFF_SECONDS = 900.0


class _Download(NamedTuple):
    asked_at: float  # epoch seconds
    body: Future[Body | None]


class _Answer(NamedTuple):
    feed: Feed
    body: Body
    asked_at: float  # epoch seconds


class UrlSource(WholeFileSource[_Answer]):
    """Downloads in the background. Each poll starts the downloads that are due, and reads one that has ended."""

    name = "urls"
    history_arrives_gradually = False

    def __init__(self, configs: Sequence[UrlConfig], context: Context, *, beside_files: bool = False) -> None:
        """`beside_files` says that the service also watches files, whose series a URL must not take by chance."""
        super().__init__(context)
        self._beside_files = beside_files
        self._lease_owner = uuid.uuid4().hex
        # Both are by source name.
        self._feeds = {config.source: Feed(config, self._new_decoder(config, config.source)) for config in configs}
        self._downloads: dict[str, _Download] = {}

    def open(self) -> None:
        super().open()
        self._opened_at = time.monotonic()
        self._renewed_at = -math.inf
        self._downloads.clear()
        for feed in self._feeds.values():
            feed.conditions = None  # the database may have lost what they stand for
            if not feed.failures:
                feed.due_at = 0

    def poll(self) -> list[Batch]:
        leased = self._renew_leases()
        self._start_due_downloads(leased)
        source = next((source for source, download in self._downloads.items() if download.body.done()), None)
        if source is None:
            self._report_status(leased)
            self._context.stopping.wait(0.05)
            return []
        download = self._downloads.pop(source)
        if source not in leased:
            return []
        feed = self._feeds[source]
        try:
            return self._read(feed, download)
        except (DownloadError, InputError) as error:
            self._record_failure(feed, error)
            return []

    def watermark(self, source: str) -> float:
        return self._feeds[source].watermark if source in self._feeds else 0

    def failure(self) -> Exception | None:
        if not self.drained:
            return None
        return next((feed.problem for feed in self._feeds.values() if feed.problem), None)

    def close(self) -> None:
        with suppress(Outage):
            leases.release(self._store.database, self._lease_owner)

    def _on_committed(self, read: _Answer) -> None:
        # A line that was held back needs a second full answer, even of an unchanged file.
        read.feed.conditions = None if read.feed.last_line_held else read.body.conditions
        self._record_success(read.feed, read.asked_at)

    def _on_not_committed(self, read: _Answer) -> None:
        """Do nothing: the feed is still due, so the next poll downloads it again."""

    def _renew_leases(self) -> tuple[str, ...]:
        """Return the sources that this member holds a lease on."""
        if self.owned is None or time.monotonic() - self._renewed_at > _RENEW_SECONDS:
            leased = leases.renew(self._store.database, self._feeds, self._lease_owner, _LEASE_SECONDS)
            self.owned = SourceFilter(tuple(sorted(leased)))
            self._renewed_at = time.monotonic()
            for source in self._feeds.keys() - leased:  # another member polls it, so what is known here goes stale
                feed = self._feeds[source]
                self._feeds[source] = Feed(feed.config, feed.decoder)
        return self.owned.names

    def _start_due_downloads(self, leased: Sequence[str]) -> None:
        for source in sorted(leased, key=lambda source: self._feeds[source].due_at):
            feed = self._feeds[source]
            is_due = feed.due_at <= time.monotonic() and source not in self._downloads
            if is_due and len(self._downloads) < _DOWNLOADS_AT_ONCE:
                self._downloads[source] = _Download(time.time(), _download_in_background(feed))

    def _read(self, feed: Feed, download: _Download) -> list[Batch]:
        body = download.body.result()
        if body is None:  # the file has not changed
            if feed.problem:  # otherwise the commit of a batch clears the note
                self._store.note(feed.config.source, None)
            self._record_success(feed, download.asked_at)
            return []
        before, known_rejects = self._claim(feed.config.source)
        has_stored_rows = before.position > 0
        name = partial(self._series_name, feed, has_stored_rows=has_stored_rows)
        batch = feed.batch(body, before, known_rejects, name)
        names = {item.series for item in batch.items if isinstance(item, Observation)}
        if refusals := self._claim_series_names(feed, sorted(names), has_stored_rows=has_stored_rows):
            batch.items = [
                refusals.get(item.series, item) if type(item) is Observation else item for item in batch.items
            ]
            batch.after = before  # so that the next answer is judged in the same way
        self._unacknowledged = _Answer(feed, body, download.asked_at)
        return [batch]

    def _series_name(self, feed: Feed, column: str, *, has_stored_rows: bool) -> str:
        """A series that the URL already feeds keeps the name under which it is stored."""
        name = feed.series_name(column)
        earlier_name = earlier_series_name(feed.config.url.get_secret_value(), column)
        if name == earlier_name or feed.config.prefix:
            return name
        stored_sources = self._stored_sources([name, earlier_name])
        last_fed_by = stored_sources.get(earlier_name)
        was_replayed_since = last_fed_by == REPLAYED and has_stored_rows and name not in stored_sources
        return earlier_name if last_fed_by == feed.config.source or was_replayed_since else name

    def _claim_series_names(self, feed: Feed, names: list[str], *, has_stored_rows: bool) -> dict[str, Rejection]:
        """Take these series over, but return a refusal for each that another live source feeds.

        Two such URLs would take turns at overwriting the series, even if they differ only in their base.
        """
        source = feed.config.source
        stored_sources = self._stored_sources(names)
        refusals = {}
        for name in names:
            holder = self._reserve_name(name, source, stored_sources)
            held_by_url = holder != source and holder in self._feeds
            held_by_file = self._beside_files and not has_stored_rows and _is_existing_file(holder)
            if (held_by_url or held_by_file) and not (feed.config.series or feed.config.overwrite):
                remedies = "give this URL its own `series` or a `prefix`, or set `overwrite = true` for it"
                refusals[name] = Rejection(
                    "conflict", f"{holder} already feeds {name!r}, so {source} may not: {remedies}"
                )
            else:
                self._context.fed_by[name] = source
        return refusals

    def _record_success(self, feed: Feed, asked_at: float) -> None:
        if feed.problem:
            log.info("working again", extra={"source": feed.config.source})
        feed.problem = None
        feed.failures = 0
        feed.tried = True
        feed.watermark = asked_at
        self._schedule(feed, feed.config.every_seconds)

    def _record_failure(self, feed: Feed, error: DownloadError | InputError) -> None:
        source = feed.config.source
        detail = self._context.redact(error.detail if isinstance(error, DownloadError) else str(error))
        problem = Outage(source, detail) if _is_temporary(error) else InputError(f"{source}: {detail}")
        if str(problem) != str(feed.problem):  # a problem that repeats is reported once
            log.error("%s; nothing stored has changed", detail, extra={"source": source})
            self._store.claim(source)  # this makes the row that holds the note
            self._store.note(source, detail)
        self._context.count("failed_polls", 1)
        delay = _retry_delay(feed, error)
        feed.problem = problem
        feed.failures += 1
        feed.tried = True
        self._schedule(feed, delay)

    def _schedule(self, feed: Feed, delay: float) -> None:
        feed.due_at = math.inf if self._context.once else time.monotonic() + delay

    def _report_status(self, leased: Sequence[str]) -> None:
        """Update `drained`, and report the source as ready while at least one of its URLs works."""
        feeds = [self._feeds[source] for source in leased]
        holds_every_lease = len(feeds) == len(self._feeds)
        # By then, a lease that a killed member left has expired.
        has_waited_for_leases = time.monotonic() - self._opened_at > _LEASE_SECONDS + _RENEW_SECONDS
        self.drained = all(feed.tried for feed in feeds) and (holds_every_lease or has_waited_for_leases)
        if feeds and all(feed.problem for feed in feeds):
            self._context.status.fail(self.name, str(feeds[0].problem), quiet=True)
        elif not feeds or any(feed.tried for feed in feeds):
            self._context.status.recover(self.name, quiet=True)


def _is_existing_file(source: str) -> bool:
    return source.startswith(FILE_PREFIX) and os.path.exists(source.removeprefix(FILE_PREFIX))


def _is_temporary(error: DownloadError | InputError) -> bool:
    return isinstance(error, DownloadError) and not error.permanent


def _retry_delay(feed: Feed, error: DownloadError | InputError) -> float:
    """Return the seconds to wait: a backoff with jitter, or longer if the server asks or the fault will last."""
    interval = feed.config.every_seconds
    backoff = min(interval, 5) * 2.0 ** min(feed.failures, 20)
    delay = min(backoff, _LONGEST_BACKOFF_SECONDS) * random.uniform(1, 1.2)
    if isinstance(error, DownloadError):
        delay = max(delay, error.wait)
    if not _is_temporary(error):
        delay = max(delay, min(interval, 300))
    return delay


def _download_in_background(feed: Feed) -> Future[Body | None]:
    """Download on a daemon thread. An executor's threads would keep a stopping service waiting for a slow server."""
    body: Future[Body | None] = Future()

    def download() -> None:
        try:
            body.set_result(feed.download())
        except Exception as error:
            body.set_exception(error)

    threading.Thread(target=download, daemon=True).start()
    return body
