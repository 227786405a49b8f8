"""Tells of work that turns out to be long: by a bar on a terminal, and otherwise by one line in the log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bubblewatch.core.parallel import Progress

log = logging.getLogger(__name__)
_PATIENCE_SECONDS = 1.0


class _Reporter:
    def __init__(self, label: str, unit: str) -> None:
        self._label = label
        self._unit = unit
        self._speaks_at = time.monotonic() + _PATIENCE_SECONDS
        self._has_spoken = False
        self.bar: Any = None

    def report(self, done: int, total: int) -> None:
        if self.bar is not None:
            self.bar.update(done - self.bar.n)
        elif not self._has_spoken and done < total and time.monotonic() >= self._speaks_at:
            self._has_spoken = True
            self._speak(done, total)

    def _speak(self, done: int, total: int) -> None:
        if sys.stderr is None or not sys.stderr.isatty():
            log.info("note: this takes a while: %s", self._label.lower())
            return
        from tqdm import tqdm

        self.bar = tqdm(desc=self._label, unit=self._unit, initial=done, total=total, mininterval=0.2, leave=False)


@contextmanager
def progress_bar(label: str, unit: str = "path") -> Iterator[Progress]:
    """Yield a function to call with the work done and the total. Nothing shows for the first second."""
    reporter = _Reporter(label, unit)
    try:
        yield reporter.report
    finally:
        if reporter.bar is not None:
            reporter.bar.close()
