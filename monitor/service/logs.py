"""The service's log: one JSON object, or one line of text, for each event, with secrets struck out."""

import json
import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from urllib.parse import unquote

from bubblewatch.service.config import LogConfig
from bubblewatch.sinks.text.tables import printable

_STANDARD = {*vars(logging.makeLogRecord({})), "message"}


class Redactor:
    def __init__(self, secrets: Iterable[str]) -> None:
        forms = {form for secret in secrets for form in (secret, unquote(secret), repr(secret)[1:-1]) if len(form) > 3}
        self._secrets = sorted(forms, key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class _Formatter(logging.Formatter):
    def __init__(self, form: str, redact: Redactor) -> None:
        super().__init__()
        self._form = form
        self._redact = redact

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
            **({"traceback": self.formatException(record.exc_info)} if record.exc_info else {}),
        }
        event = {name: value if isinstance(value, int) else self._redact(str(value)) for name, value in event.items()}
        if self._form == "json":
            return json.dumps(event)
        parts = [str(value) if i < 3 else f"{name}={value}" for i, (name, value) in enumerate(event.items())]
        return printable(" ".join(parts))


def configure(config: LogConfig, redact: Redactor) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config.format, redact))
    # Libraries stay quiet: below warnings they log URLs and options, and kafka-python logs every retry as an error.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("kafka").setLevel(logging.WARNING if config.level == "debug" else logging.CRITICAL)
    logging.getLogger("bubblewatch").setLevel(config.level.upper())
    logging.captureWarnings(True)
