"""The service's log: one JSON object, or one line of text, for each event, with secrets struck out."""

import json
import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from urllib.parse import unquote

from bubblewatch.service.config import LogConfig
from bubblewatch.sinks.text.tables import printable

_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message"}  # any other was passed as `extra`
_UNLABELLED_IN_TEXT = ("time", "level", "message")
_SHORTEST_SECRET = 4  # characters; a shorter one would strike out ordinary words


class Redactor:
    """Replaces each secret in a text with asterisks: as it is written, percent-decoded, or escaped by `repr`."""

    def __init__(self, secrets: Iterable[str]) -> None:
        self._secrets: list[str] = []
        self.add(secrets)

    def add(self, secrets: Iterable[str]) -> None:
        spellings = set(self._secrets)
        for secret in secrets:
            escaped = repr(secret)[1:-1]
            spellings.update([secret, unquote(secret), escaped])
        long_enough = [spelling for spelling in spellings if len(spelling) >= _SHORTEST_SECRET]
        self._secrets = sorted(long_enough, key=len, reverse=True)  # one secret may contain another

    def __call__(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class _Formatter(logging.Formatter):
    def __init__(self, log_format: str, redact: Redactor) -> None:
        super().__init__()
        self._log_format = log_format
        self._redact = redact

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        event |= {name: value for name, value in vars(record).items() if name not in _STANDARD_ATTRIBUTES}
        if record.exc_info:
            event["traceback"] = self.formatException(record.exc_info)
        redacted = {name: self._redact_value(value) for name, value in event.items()}
        if self._log_format == "json":
            return json.dumps(redacted)
        parts = [str(value) if name in _UNLABELLED_IN_TEXT else f"{name}={value}" for name, value in redacted.items()]
        return printable(" ".join(parts))

    def _redact_value(self, value: object) -> int | str:
        return value if isinstance(value, int) else self._redact(str(value))


def configure(config: LogConfig, redact: Redactor) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config.format, redact))
    # Libraries stay quiet: below warnings they log URLs and options, and kafka-python logs every retry as an error.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("kafka").setLevel(logging.WARNING if config.level == "debug" else logging.CRITICAL)
    logging.getLogger("bubblewatch").setLevel(config.level.upper())
    logging.captureWarnings(True)
