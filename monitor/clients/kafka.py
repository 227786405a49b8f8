"""Kafka clients with the operator's options, and their failures in words that hold no secret."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.admin import ConfigResource
from kafka.errors import AuthorizationError, KafkaConfigurationError, KafkaError

from bubblewatch.clients.kafka_auth import OAUTH_OPTIONS, REFUSALS, TlsFailure, Tokens, check_login, refusals
from bubblewatch.core.errors import Outage, SettingsError

# These would undo exactly-once results or the checks on messages.
_RESERVED_OPTIONS = {
    "bootstrap_servers",
    "group_id",
    "enable_auto_commit",
    "auto_offset_reset",
    "key_deserializer",
    "value_deserializer",
    "key_serializer",
    "value_serializer",
    "transactional_id",
    "sasl_oauth_token_provider",
}
_DEFAULTS = {"client_id": "bubblewatch", "bootstrap_timeout_ms": 5000, "reconnect_backoff_max_ms": 2000}
KNOWN_OPTIONS: dict[str, Any] = (
    KafkaAdminClient.DEFAULT_CONFIG
    | KafkaProducer.DEFAULT_CONFIG
    | KafkaConsumer.DEFAULT_CONFIG
    | dict.fromkeys(OAUTH_OPTIONS)
)


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options in their proper types. Raises `SettingsError` for one that cannot be used."""
    checked = {}
    for name, value in options.items():
        if name in _RESERVED_OPTIONS:
            raise SettingsError(f"the Kafka option {name!r} is set by bubblewatch itself: remove it")
        if name not in KNOWN_OPTIONS:
            raise SettingsError(f"the Kafka option {name!r} is not an option of kafka-python: remove it")
        checked[name] = _parse_option(name, value) if isinstance(value, str) else value
    check_login(checked)
    return checked


def _parse_option(name: str, text: str) -> Any:
    """Convert text from a flag or the environment to the type of the option's default."""
    kind = type(KNOWN_OPTIONS[name])
    try:
        if kind is bool:
            return {"true": True, "false": False}[text.lower()]
        return kind(text) if kind in (int, float) else text
    except (KeyError, ValueError):
        raise SettingsError(f"the Kafka option {name!r} must be of type {kind.__name__}") from None


def client(kind: Any, servers: str, options: Mapping[str, Any], **defaults: Any) -> Any:
    """Return a connected consumer, producer or admin client. Each kind takes those of the options that it knows."""
    merged = _DEFAULTS | defaults | dict(options)
    known = {name: value for name, value in merged.items() if name in kind.DEFAULT_CONFIG}
    if options.get("sasl_mechanism") == "OAUTHBEARER":
        known["sasl_oauth_token_provider"] = Tokens(options)
    with refusals() as logged_refusals:
        try:
            return kind(bootstrap_servers=[server.strip() for server in servers.split(",")], **known)
        except (KafkaConfigurationError, AssertionError, TypeError, ValueError, FileNotFoundError) as error:
            raise SettingsError(f"the Kafka settings cannot be used: {error}") from None
        except (KafkaError, OSError) as error:
            raise Outage("broker", _connection_problem(error, logged_refusals, servers, options)) from None


def _connection_problem(
    error: Exception, logged_refusals: list[Exception], servers: str, options: Mapping[str, Any]
) -> str:
    cause = error if isinstance(error, REFUSALS) else next(iter(logged_refusals), None)
    if isinstance(cause, TlsFailure):
        fix = "check security_protocol, ssl_cafile and, if the broker asks for a certificate, ssl_certfile"
        return f"TLS with {servers} failed ({cause}): {fix}"
    if cause:
        fix = "check the SASL mechanism, user name, password or token"
        return f"authentication at {servers} failed ({_first_line(cause)}): {fix}"
    hint = ", or it hung up during the SASL authentication" if "sasl_mechanism" in options else ""
    return f"cannot reach {servers} ({type(error).__name__}){hint}"


def is_compacted(servers: str, topic: str, options: Mapping[str, Any]) -> bool | None:
    """Return whether the topic is compacted, or None if the broker is too old to say, or this login may not ask."""
    try:
        with closing(client(KafkaAdminClient, servers, options, request_timeout_ms=3000)) as admin:
            configs = admin.describe_configs([ConfigResource("TOPIC", topic, ["cleanup.policy"])], config_filter="all")
        return "compact" in configs["topic"][topic]["cleanup.policy"]["value"]
    except (Outage, KafkaError, OSError, KeyError, TypeError, ValueError):
        return None


@contextmanager
def broker_failures() -> Iterator[None]:
    """Turn kafka-python's errors into an `Outage`."""
    try:
        yield
    except AuthorizationError as error:
        raise Outage("access", f"{_first_line(error)}: this login needs an ACL for that topic or group") from None
    except (KafkaError, OSError) as error:
        raise Outage("broker", _first_line(error)) from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:300] or type(error).__name__
