"""SASL: tokens for OAUTHBEARER, the packages that other mechanisms need, and why a login failed."""

import importlib.util
import logging
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx
from kafka.errors import IllegalSaslStateError, SaslAuthenticationFailedError, UnsupportedSaslMechanismError
from kafka.net.sasl.oauth import AbstractTokenProvider

from bubblewatch.clients.http import new_client
from bubblewatch.core.errors import SettingsError

# Options of our own, beside kafka-python's.
_TOKEN_SOURCES = ("sasl_oauth_token", "sasl_oauth_token_file", "sasl_oauth_token_url")
_CLIENT_CREDENTIALS = ("sasl_oauth_client_id", "sasl_oauth_client_secret")
OAUTH_OPTIONS = (*_TOKEN_SOURCES, *_CLIENT_CREDENTIALS, "sasl_oauth_scope", "sasl_oauth_extensions")
REFUSALS = (SaslAuthenticationFailedError, UnsupportedSaslMechanismError, IllegalSaslStateError)
_TLS_ERROR = re.compile(r"\[SSL: \w+\] ([^(]*[^( ])")


class _Extra(NamedTuple):
    name: str  # as pip knows it
    module: str  # that it installs


_EXTRAS = {"AWS_MSK_IAM": _Extra("msk", module="botocore"), "GSSAPI": _Extra("kerberos", module="gssapi")}


def check_login(options: Mapping[str, Any]) -> None:
    """Raises `SettingsError` if the SASL mechanism lacks a package or an option."""
    mechanism = options.get("sasl_mechanism", "")
    extra = _EXTRAS.get(mechanism)
    if extra and not importlib.util.find_spec(extra.module):
        raise SettingsError(f"{mechanism} needs the extra {extra.name!r}: pip install '.[{extra.name}]'")
    token_sources = [name for name in _TOKEN_SOURCES if name in options]
    if (mechanism == "OAUTHBEARER") != (len(token_sources) == 1):
        raise SettingsError(f"sasl_mechanism 'OAUTHBEARER' goes with exactly one of {', '.join(_TOKEN_SOURCES)}")
    if token_sources == ["sasl_oauth_token_url"] and not all(name in options for name in _CLIENT_CREDENTIALS):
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
        form = {"grant_type": "client_credentials"}
        if "scope" in options:
            form["scope"] = options["scope"]
        with new_client(httpx.Client, options["token_url"], timeout=4) as client:
            answer = client.post(options["token_url"], data=form, auth=(options["client_id"], options["client_secret"]))
        if not answer.is_success:
            raise SaslAuthenticationFailedError(f"no OAuth token (HTTP {answer.status_code})")
        self._token = answer.json()["access_token"]
        self._good_until = time.monotonic() + 0.8 * float(answer.json().get("expires_in", 60))


class TlsFailure(Exception):
    """OpenSSL's reason for a failed handshake."""


class _Refusals(logging.Handler):
    """Collects the causes of failed logins and handshakes from kafka-python's log, which alone has them."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        arguments = tuple(record.args or ())
        self.seen += [cause for cause in arguments if isinstance(cause, REFUSALS)]
        for cause in arguments:
            if isinstance(cause, Exception) and (tls_error := _TLS_ERROR.search(str(cause))):
                self.seen.append(TlsFailure(tls_error[1]))
        if len(arguments) == 2 and _hung_up_on_login(*arguments):
            self.seen.append(SaslAuthenticationFailedError("the broker answered, and then hung up during the login"))


def _hung_up_on_login(connection: Any, cause: object) -> bool:
    """Return whether the broker refused unseen: kafka-python drops a refusal that comes with the hang-up."""
    answered = getattr(connection, "sasl_enabled", False) and connection.broker_version_data is not None
    return bool(answered and connection.init_future.failed() and "socket disconnected" in str(cause))


_logger_lock = threading.Lock()


@contextmanager
def refusals() -> Iterator[list[Exception]]:
    """Yield a list that gathers why logins or TLS handshakes fail meanwhile. The client itself just times out."""
    logger = logging.getLogger("kafka.net")
    handler = _Refusals()
    with _logger_lock:
        logger.setLevel(min(logging.WARNING, logging.getLogger("kafka").getEffectiveLevel()))
        logger.propagate = logging.getLogger("kafka").isEnabledFor(logging.WARNING)
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
        logger.addHandler(handler)
    try:
        yield handler.seen
    finally:
        logger.removeHandler(handler)
