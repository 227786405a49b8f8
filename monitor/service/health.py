"""What keeps the service from being ready. A problem is logged when it starts, and once a minute."""

import logging
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
_STUCK_SECONDS = 600
_REMIND_SECONDS = 60  # a full disk may have swallowed the first line


class Health:
    def __init__(self, redact: Callable[[str], str] = str) -> None:
        self.redact = redact
        self._problems = {"service": "starting"}
        self._told: dict[str, float] = {}
        self._beats: dict[str, float] = {}

    def fail(self, part: str, detail: str, quiet: bool = False) -> None:
        if not quiet and (part not in self._problems or time.monotonic() - self._told.get(part, 0) > _REMIND_SECONDS):
            log.error("%s: %s", part, detail, extra={"part": part})
            self._told[part] = time.monotonic()
        self._problems[part] = self.redact(detail)

    def recover(self, part: str, quiet: bool = False) -> None:
        if self._problems.pop(part, None) and not quiet:
            log.info("%s: working again", part, extra={"part": part})

    def problem(self, part: str) -> str | None:
        return self._problems.get(part)

    def problems(self) -> list[str]:
        return [f"{part}: {detail}" for part, detail in dict(self._problems).items()]

    def beat(self, loop: str) -> None:
        self._beats[loop] = time.monotonic()

    def alive(self) -> bool:
        return all(time.monotonic() - beat < _STUCK_SECONDS for beat in list(self._beats.values()))
