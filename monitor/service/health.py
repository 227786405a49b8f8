"""What keeps the service from being ready. A change is logged once, however long it lasts."""

import logging
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
_STUCK_SECONDS = 600


class Health:
    def __init__(self, redact: Callable[[str], str] = str) -> None:
        self._redact = redact
        self._problems = {"service": "starting"}
        self._beat: float | None = None

    def fail(self, part: str, detail: str, quiet: bool = False) -> None:
        if part not in self._problems and not quiet:
            log.error("%s: %s", part, detail, extra={"part": part})
        self._problems[part] = self._redact(detail)

    def recover(self, part: str, quiet: bool = False) -> None:
        if self._problems.pop(part, None) and not quiet:
            log.info("%s: working again", part, extra={"part": part})

    def problem(self, part: str) -> str | None:
        return self._problems.get(part)

    def problems(self) -> list[str]:
        return [f"{part}: {detail}" for part, detail in dict(self._problems).items()]

    def beat(self) -> None:
        self._beat = time.monotonic()

    def alive(self) -> bool:
        return self._beat is None or time.monotonic() - self._beat < _STUCK_SECONDS
