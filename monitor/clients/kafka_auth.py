"""SASL: tokens for OAUTHBEARER, the packages that other mechanisms need, and why a login failed."""

import importlib.util
import logging
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kafka.errors import IllegalSaslStateError, SaslAuthenticationFailedError, UnsupportedSaslMechanismError
from kafka.net.sasl.oauth import AbstractTokenProvider

from bubblewatch.clients.http import new_client
from bubblewatch.core.errors import SettingsError

# Options of our own, beside kafka-python's.
OAUTH_OPTIONS = tuple(
    f"sasl_oauth_{name}"
    for name in ("token", "token_file", "token_url", "client_id", "client_secret", "scope", "extensions")
)
REFUSALS = (SaslAuthenticationFailedError, UnsupportedSaslMechanismError, IllegalSaslStateError)
_TLS_ERROR = re.compile(r"\[SSL: \w+\] ([^(]*[^( ])")
_EXTRAS = {"AWS_MSK_IAM": ("botocore", "msk"), "GSSAPI": ("gssapi", "kerberos")}


def check_login(options: Mapping[str, Any]) -> None:
    mechanism = options.get("sasl_mechanism")
    if mechanism in _EXTRAS and not importlib.util.find_spec(_EXTRAS[mechanism][0]):
        raise SettingsError(
            f"{mechanism} needs the extra {_EXTRAS[mechanism][1]!r}: pip install '.[{_EXTRAS[mechanism][1]}]'"
        )
    ways = [name for name in OAUTH_OPTIONS[:3] if name in options]
    if (mechanism == "OAUTHBEARER") != (len(ways) == 1):
        raise SettingsError(f"sasl_mechanism 'OAUTHBEARER' goes with exactly one of {', '.join(OAUTH_OPTIONS[:3])}")
    if ways == ["sasl_oauth_token_url"] and not {"sasl_oauth_client_id", "sasl_oauth_client_secret"} <= set(options):
        raise SettingsError("sasl_oauth_token_url needs sasl_oauth_client_id and sasl_oauth_client_secret")


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """A fixed token, a file that something else renews, or OAuth 2's client-credentials grant."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = {name.removeprefix("sasl_oauth_"): options[name] for name in OAUTH_OPTIONS if name in options}
        self._token = ""
        self._good_until = 0.0

    def token(self) -> str:
        options = self._options
        if "token" in options:
            return str(options["token"])
        try:
            if "token_file" in options:
                return Path(options["token_file"]).read_text().strip()
            if time.monotonic() >= self._good_until:
                self._fetch()
        except SaslAuthenticationFailedError:
            raise
        except Exception as error:  # its text may hold the URL
            raise SaslAuthenticationFailedError(f"no OAuth token ({type(error).__name__})") from None
        return self._token

    def extensions(self) -> dict[str, str]:
        return dict(self._options.get("extensions", {}))

    def _fetch(self) -> None:
        options = self._options
        form = {"grant_type": "client_credentials"} | ({"scope": options["scope"]} if "scope" in options else {})
        with new_client(timeout=4) as client:
            answer = client.post(options["token_url"], data=form, auth=(options["client_id"], options["client_secret"]))
        if not answer.is_success:
            raise SaslAuthenticationFailedError(f"no OAuth token (HTTP {answer.status_code})")
        self._token = answer.json()["access_token"]
        self._good_until = time.monotonic() + 0.8 * float(answer.json().get("expires_in", 60))


class TlsFailure(Exception):
    """OpenSSL's reason for a failed handshake."""


class _Refusals(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seen: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        parts = tuple(record.args or ())
        self.seen += [cause for cause in parts if isinstance(cause, REFUSALS)]
        for cause in parts:
            if isinstance(cause, Exception) and (found := _TLS_ERROR.search(str(cause))):
                self.seen.append(TlsFailure(found[1]))
        if len(parts) == 2 and _hung_up_on_login(*parts):
            self.seen.append(SaslAuthenticationFailedError("the broker answered, and then hung up during the login"))


def _hung_up_on_login(connection: Any, cause: object) -> bool:
    """A broker hangs up after its refusal. If both arrive in one read, kafka-python throws the refusal away."""
    answered = getattr(connection, "sasl_enabled", False) and connection.broker_version_data is not None
    return bool(answered and connection.init_future.failed() and "socket disconnected" in str(cause))


_watching = threading.Lock()


@contextmanager
def refusals() -> Iterator[list[Exception]]:
    """A client whose login or TLS handshake fails just times out. Only kafka-python's log has the cause."""
    logger = logging.getLogger("kafka.net")
    handler = _Refusals()
    with _watching:
        logger.setLevel(min(logging.WARNING, logging.getLogger("kafka").getEffectiveLevel()))
        logger.propagate = logging.getLogger("kafka").isEnabledFor(logging.WARNING)
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
        logger.addHandler(handler)
    try:
        yield handler.seen
    finally:
        logger.removeHandler(handler)
