"""What keeps the service from being ready. A problem is logged when it starts, and once a minute."""

import logging
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
_STUCK_SECONDS = 600
_REMIND_SECONDS = 60  # a full disk may have swallowed the first line


class Health:
    """Holds at most one problem for each part of the service, such as the database, the broker or a source."""

    def __init__(self, redact: Callable[[str], str] = str) -> None:
        self.redact = redact
        self._problems = {"service": "starting"}
        self._last_logged_at: dict[str, float] = {}
        self._last_beat_at: dict[str, float] = {}

    def fail(self, part: str, detail: str, *, quiet: bool = False) -> None:
        """Record a part's problem, and log it unless `quiet`."""
        is_new = part not in self._problems
        reminder_is_due = time.monotonic() - self._last_logged_at.get(part, 0) > _REMIND_SECONDS
        if not quiet and (is_new or reminder_is_due):
            log.error("%s: %s", part, detail, extra={"part": part})
            self._last_logged_at[part] = time.monotonic()
        self._problems[part] = self.redact(detail)

    def recover(self, part: str, *, quiet: bool = False) -> None:
        """Clear a part's problem, if it has one."""
        problem = self._problems.pop(part, None)
        if problem and not quiet:
            log.info("%s: working again", part, extra={"part": part})

    def problem(self, part: str) -> str | None:
        return self._problems.get(part)

    def problems(self) -> list[str]:
        problems = dict(self._problems)  # a copy, since other threads change it
        return [f"{part}: {detail}" for part, detail in problems.items()]

    def heartbeat(self, loop: str) -> None:
        """Record that a source's loop is still turning."""
        self._last_beat_at[loop] = time.monotonic()

    def forget(self, loop: str) -> None:
        """Drop what is known of a source that has been stopped for good."""
        self._last_beat_at.pop(loop, None)
        self.recover(loop, quiet=True)

    def alive(self) -> bool:
        """Return whether no loop is stuck."""
        return all(time.monotonic() - beat_at < _STUCK_SECONDS for beat_at in list(self._last_beat_at.values()))
