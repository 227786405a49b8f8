"""The body that each format of webhook is sent, and how often it may be sent one."""

from typing import Any, Literal

from bubblewatch.core.records import EPISODE_NOTICES, Alert, Notice
from bubblewatch.sinks.delivery.cards import slack_body, teams_body
from bubblewatch.sinks.delivery.interface import Envelope, Event

WebhookFormat = Literal["json", "slack", "teams", "pagerduty"]
# Seconds between two requests. Slack takes one a second, Teams four, and PagerDuty some hundreds a minute.
MIN_INTERVALS = {"json": 0.0, "slack": 1.0, "teams": 0.25, "pagerduty": 0.5}
_PAGERDUTY_SUMMARY_BYTES = 1024


def concerns_format(envelope: Envelope, webhook_format: WebhookFormat) -> bool:
    """Return False for a notice of an episode that is over: in PagerDuty, nothing would ever resolve it."""
    is_over = envelope.event.kind in EPISODE_NOTICES and envelope.incident is None
    return not (is_over and webhook_format == "pagerduty")


def request_body(envelope: Envelope, webhook_format: WebhookFormat, routing_key: str = "") -> dict[str, Any]:
    """Return the JSON that tells a webhook of the event. Only PagerDuty needs a `routing_key`."""
    if webhook_format == "slack":
        return slack_body(envelope)
    if webhook_format == "teams":
        return teams_body(envelope)
    if webhook_format == "pagerduty":
        return _pagerduty_body(envelope, routing_key)
    return envelope.as_json()


def _pagerduty_body(envelope: Envelope, routing_key: str) -> dict[str, Any]:
    """Return a request of the Events API v2."""
    event = envelope.event
    keys = {"routing_key": routing_key, "dedup_key": envelope.incident or event.id}
    if event.kind == "end":
        return keys | {"event_action": "resolve"}
    if isinstance(event, Notice) and event.withdraws:
        return keys | {"dedup_key": event.withdraws, "event_action": "resolve"}
    summary = event.sentence().encode()[:_PAGERDUTY_SUMMARY_BYTES]
    payload = {
        "summary": summary.decode(errors="ignore"),  # the cut may have split a character
        "source": "bubblewatch",
        "severity": _pagerduty_severity(event),
        "class": event.kind,
        "custom_details": envelope.as_json(),
    }
    links = {"links": [{"href": envelope.url, "text": "Open in bubblewatch"}]} if envelope.url else {}
    return keys | {"event_action": "trigger", "payload": payload} | links


def _pagerduty_severity(event: Event) -> str:
    """Return PagerDuty's word. Our "warning" is its "critical", and our "watch" is its "warning"."""
    is_warning_alert = isinstance(event, Alert) and event.severity == "warning"
    if is_warning_alert or event.kind == "escalation":
        return "critical"
    if _concerns_episode(event):
        return "warning"
    return "info"


def _concerns_episode(event: Event) -> bool:
    return isinstance(event, Alert) or event.kind in EPISODE_NOTICES
