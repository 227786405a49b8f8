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
_OURS = {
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
_PROMPT = {"client_id": "bubblewatch", "bootstrap_timeout_ms": 5000, "reconnect_backoff_max_ms": 2000}
KNOWN_OPTIONS: dict[str, Any] = (
    KafkaAdminClient.DEFAULT_CONFIG
    | KafkaProducer.DEFAULT_CONFIG
    | KafkaConsumer.DEFAULT_CONFIG
    | dict.fromkeys(OAUTH_OPTIONS)
)


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Text from a flag or the environment is converted to the type of the option's default."""
    checked = {}
    for name, value in options.items():
        if name in _OURS or name not in KNOWN_OPTIONS:
            why = "is set by bubblewatch itself" if name in _OURS else "is not an option of kafka-python"
            raise SettingsError(f"the Kafka option {name!r} {why}: remove it")
        kind = type(KNOWN_OPTIONS[name])
        try:
            if isinstance(value, str) and kind in (bool, int, float):
                value = {"true": True, "false": False}[value.lower()] if kind is bool else kind(value)
        except (KeyError, ValueError):
            raise SettingsError(f"the Kafka option {name!r} must be of type {kind.__name__}") from None
        checked[name] = value
    check_login(checked)
    return checked


def client(kind: Any, servers: str, options: Mapping[str, Any], **defaults: Any) -> Any:
    """One set of options serves every kind of client: each takes those that it knows."""
    known = {name: value for name, value in (_PROMPT | defaults | dict(options)).items() if name in kind.DEFAULT_CONFIG}
    if options.get("sasl_mechanism") == "OAUTHBEARER":
        known["sasl_oauth_token_provider"] = Tokens(options)
    with refusals() as refused:
        try:
            return kind(bootstrap_servers=[server.strip() for server in servers.split(",")], **known)
        except (KafkaConfigurationError, AssertionError, TypeError, ValueError, FileNotFoundError) as error:
            raise SettingsError(f"the Kafka settings cannot be used: {error}") from None
        except (KafkaError, OSError) as error:
            cause = error if isinstance(error, REFUSALS) else next(iter(refused), None)
            if isinstance(cause, TlsFailure):
                fix = "check security_protocol, ssl_cafile and, if the broker asks for a certificate, ssl_certfile"
                raise Outage("broker", f"TLS with {servers} failed ({cause}): {fix}") from None
            if cause:
                fix = "check the SASL mechanism, user name, password or token"
                raise Outage("broker", f"authentication at {servers} failed ({_first_line(cause)}): {fix}") from None
            hint = ", or it hung up during the SASL authentication" if "sasl_mechanism" in options else ""
            raise Outage("broker", f"cannot reach {servers} ({type(error).__name__}){hint}") from None


def is_compacted(servers: str, topic: str, options: Mapping[str, Any]) -> bool | None:
    """None if the broker is too old to say, or this login may not ask."""
    try:
        with closing(client(KafkaAdminClient, servers, options, request_timeout_ms=3000)) as admin:
            found = admin.describe_configs([ConfigResource("TOPIC", topic, ["cleanup.policy"])], config_filter="all")
        return "compact" in found["topic"][topic]["cleanup.policy"]["value"]
    except (Outage, KafkaError, OSError, KeyError, TypeError, ValueError):
        return None


@contextmanager
def broker_failures() -> Iterator[None]:
    try:
        yield
    except AuthorizationError as error:
        raise Outage("access", f"{_first_line(error)}: this login needs an ACL for that topic or group") from None
    except (KafkaError, OSError) as error:
        raise Outage("broker", _first_line(error)) from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:300] or type(error).__name__
