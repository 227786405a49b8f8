"""What keeps the service from being ready. A change is logged once, however long it lasts."""

import logging
import time
from collections.abc import Callable

log = logging.getLogger(__name__)
_STUCK_SECONDS = 600


class Health:
    def __init__(self, redact: Callable[[str], str] = str) -> None:
        self.redact = redact
        self._problems = {"service": "starting"}
        self._beats: dict[str, float] = {}

    def fail(self, part: str, detail: str, quiet: bool = False) -> None:
        if part not in self._problems and not quiet:
            log.error("%s: %s", part, detail, extra={"part": part})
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
