"""Polls files over HTTP. A lease in the database gives each URL to one member."""

import logging
import math
import os
import random
import threading
import time
import uuid
import zlib
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from bubblewatch.clients.urls import redacted_url
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.core.records import Observation
from bubblewatch.core.write_batch import Checkpoint, Position
from bubblewatch.reader.fetch.download import Body, DownloadError, fetch
from bubblewatch.reader.formats import grid
from bubblewatch.sinks.store import leases, queries
from bubblewatch.sources.config import UrlConfig
from bubblewatch.sources.files.decoder import FileDecoder, stem_of
from bubblewatch.sources.interface import Batch, Context

log = logging.getLogger(__name__)
_LEASE_SECONDS = 10.0
_RENEW_SECONDS = 2.0
_AT_ONCE = 8
_MESSAGE_ROWS = 2  # an error page may read as a table of so many
_LOOSE = "loose"  # of an answer that was taken though it ended in no line break
_LONGEST_BACKOFF = 900.0


@dataclass(eq=False)
class Feed:
    """One URL, and what its last good answer was like."""

    config: UrlConfig
    documents: FileDecoder
    conditions: dict[str, str] = field(default_factory=dict)
    in_doubt: bool = False  # whether its last line was held back
    due_at: float = 0.0
    read_at: float = 0.0
    failures: int = 0
    problem: Exception | None = None
    tried: bool = False

    def get(self) -> Body | None:
        headers = {name: value.get_secret_value() for name, value in self.config.headers.items()}
        return fetch(self.config.url.get_secret_value(), headers, self.conditions, self.config.timeout_seconds)

    def batch(self, body: Body, before: Position, known: set[str]) -> Batch:
        """Raises `Refused` for what is too unlike the last good answer, whose shape is noted in the position."""
        _, columns, ending = [*before.fingerprint.split(" "), "", ""][:3]
        whole, loose_end = grid.whole_lines(body.data)
        suspect = loose_end and ending not in ("", _LOOSE)
        doubt = f"doubt-{zlib.crc32(body.data)}"
        if suspect and not body.framed:
            raise DownloadError("the answer stops in the middle of a line, unlike the last one")
        # The server's file may be half written, unless it comes twice alike.
        self.in_doubt = suspect and ending != doubt
        cut = loose_end and (self.in_doubt or not body.framed)
        batch = self.documents.batch(before, whole if cut else body.data, self._name, known)
        if self.in_doubt and batch.after.position < before.position - 1:
            raise DownloadError("the answer is shorter than the last one, and stops in the middle of a line")
        if batch.after.position <= _MESSAGE_ROWS and columns not in ("", self.documents.columns):
            raise DownloadError("the answer has other columns than the last one, and too few rows to be a new table")
        if cut:
            log.warning("the last line may have been cut off, and is left out", extra={"source": before.source})
        ending = doubt if self.in_doubt else "whole" if body.data.endswith((b"\n", b"\r")) else _LOOSE
        batch.after = batch.after._replace(fingerprint=f"{batch.after.fingerprint} {self.documents.columns} {ending}")
        return batch

    def _name(self, column: str) -> str:
        """Its file's name, unless the query names the column, as in fredgraph.csv?id=CPIAUCSL."""
        url = self.config.url.get_secret_value()
        asked = [unquote(pair.partition("=")[2]) for pair in url.partition("?")[2].split("&")]
        return column if column and column in asked else stem_of(unquote(redacted_url(url).rpartition("/")[2]))


class UrlSource:
    name = "urls"
    streams = False

    def __init__(self, configs: Sequence[UrlConfig], context: Context, beside_files: bool = False) -> None:
        self._beside_files = beside_files
        self._context = context
        self._store = context.store
        self._owner = uuid.uuid4().hex
        self._feeds = {
            config.source: Feed(config, FileDecoder(config, context.plan, context.redact)) for config in configs
        }
        self._asked: dict[str, tuple[float, Future[Body | None]]] = {}

    def open(self) -> None:
        self.owned: queries.SourceFilter | None = None
        self.lag: dict[str, int] = {}
        self.drained = False
        self._opened_at = time.monotonic()
        self._renewed_at = -math.inf
        self._in_hand: tuple[Feed, Body, float] | None = None
        self._asked.clear()
        for feed in self._feeds.values():
            feed.conditions = {}  # the database may have lost what they stand for
            feed.due_at = feed.due_at if feed.failures else 0

    def poll(self) -> list[Batch]:
        held = self._renew()
        for source in sorted(held, key=lambda source: self._feeds[source].due_at):
            feed = self._feeds[source]
            if feed.due_at <= time.monotonic() and source not in self._asked and len(self._asked) < _AT_ONCE:
                self._asked[source] = time.time(), _in_background(feed)
        done = next((source for source, (_, answer) in self._asked.items() if answer.done()), None)
        if done is None:
            self._report(held)
            self._context.stopping.wait(0.05)
            return []
        asked_at, answer = self._asked.pop(done)
        try:
            return self._take(self._feeds[done], answer.result(), asked_at) if done in held else []
        except (DownloadError, InputError) as error:
            self._fail(self._feeds[done], error)
            return []

    def poll_more(self) -> None:
        return None

    def acknowledge(self, checkpoints: Sequence[Checkpoint]) -> None:
        if self._in_hand and checkpoints:
            feed, body, asked_at = self._in_hand
            feed.conditions = {} if feed.in_doubt else body.conditions
            self._succeed(feed, asked_at)

    def read_up_to(self, source: str) -> float:
        return self._feeds[source].read_at if source in self._feeds else 0

    def failure(self) -> Exception | None:
        return next((feed.problem for feed in self._feeds.values() if feed.problem), None) if self.drained else None

    def close(self) -> None:
        with suppress(Outage):
            leases.release(self._store.database, self._owner)

    def _renew(self) -> tuple[str, ...]:
        if self.owned is None or time.monotonic() - self._renewed_at > _RENEW_SECONDS:
            held = leases.renew(self._store.database, self._feeds, self._owner, _LEASE_SECONDS)
            self.owned = queries.SourceFilter(tuple(sorted(held)))
            self._renewed_at = time.monotonic()
            for source in self._feeds.keys() - held:
                self._feeds[source] = Feed(self._feeds[source].config, self._feeds[source].documents)
        return self.owned.names

    def _take(self, feed: Feed, body: Body | None, asked_at: float) -> list[Batch]:
        if body is None:
            self._succeed(feed, asked_at)
            return []
        before = self._store.claim(source := feed.config.source)
        with self._store.database.reading() as connection:
            known = queries.rejected_payloads(connection, source)
        batch = feed.batch(body, before, known)
        self._claim_names(
            feed, sorted({item.series for item in batch.items if isinstance(item, Observation)}), before.position > 0
        )
        self._in_hand = feed, body, asked_at
        return [batch]

    def _claim_names(self, feed: Feed, names: list[str], established: bool) -> None:
        """A series passes to this URL only from a source that is gone, or if `series` asks for it."""
        with self._store.database.reading() as connection:
            stored = {summary.name: summary.source for summary in queries.series_states(connection, names)}
        for name in names:
            holder = self._context.fed_by.setdefault(name, stored.get(name, feed.config.source))
            watched = (
                self._beside_files
                and not established
                and holder.startswith("file:")
                and os.path.exists(holder.partition(":")[2])
            )
            if holder != feed.config.source and (watched or holder in self._feeds) and not feed.config.series:
                raise InputError(f"{holder} already feeds {name!r}: give this one its own `series`")
            self._context.fed_by[name] = feed.config.source

    def _succeed(self, feed: Feed, asked_at: float) -> None:
        if feed.problem or not feed.tried:
            self._store.note(feed.config.source, None)
        if feed.problem:
            log.info("working again", extra={"source": feed.config.source})
        feed.problem = None
        feed.failures = 0
        feed.tried = True
        feed.read_at = asked_at
        feed.due_at = math.inf if self._context.once else time.monotonic() + feed.config.every_seconds

    def _fail(self, feed: Feed, error: DownloadError | InputError) -> None:
        source = feed.config.source
        every = feed.config.every_seconds
        detail = self._context.redact(error.detail if isinstance(error, DownloadError) else str(error))
        passing = isinstance(error, DownloadError) and not error.lasting
        problem = Outage(source, detail) if passing else InputError(f"{source}: {detail}")
        if str(problem) != str(feed.problem):
            log.error("%s; nothing stored has changed", detail, extra={"source": source})
            self._store.claim(source)
            self._store.note(source, detail)
        self._context.count("failed_polls", 1)
        backoff = min(min(every, 5) * 2.0 ** min(feed.failures, 20), _LONGEST_BACKOFF) * random.uniform(1, 1.2)
        wait = max(backoff, error.wait if isinstance(error, DownloadError) else 0, 0 if passing else min(every, 300))
        feed.problem, feed.failures, feed.tried = problem, feed.failures + 1, True
        feed.due_at = math.inf if self._context.once else time.monotonic() + wait

    def _report(self, held: Sequence[str]) -> None:
        """Ready while at least one of its URLs works. A lease that a killed member left is waited out."""
        feeds = [self._feeds[source] for source in held]
        waited = time.monotonic() - self._opened_at > _LEASE_SECONDS + _RENEW_SECONDS
        self.drained = all(feed.tried for feed in feeds) and (len(feeds) == len(self._feeds) or waited)
        if feeds and all(feed.problem for feed in feeds):
            self._context.status.fail(self.name, str(feeds[0].problem), quiet=True)
        elif not feeds or any(feed.tried for feed in feeds):
            self._context.status.recover(self.name, quiet=True)


def _in_background(feed: Feed) -> "Future[Body | None]":
    """An executor's threads would keep a stopping service waiting for a slow server."""
    answer: Future[Body | None] = Future()

    def ask() -> None:
        try:
            answer.set_result(feed.get())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer
