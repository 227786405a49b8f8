"""The body that each format of webhook is sent, and how often it may be sent one."""

import html
from typing import Any, Literal

from bubblewatch.core.records import EPISODE_NOTICES, Alert
from bubblewatch.sinks.delivery.interface import Event

WebhookFormat = Literal["json", "slack", "teams", "pagerduty"]
# Seconds between two requests. Slack takes one a second, Teams four, and PagerDuty some hundreds a minute.
MIN_INTERVALS = {"json": 0.0, "slack": 1.0, "teams": 0.25, "pagerduty": 0.5}
# A series' name has at most 200 characters, so only PagerDuty's limit can bind: Slack's and Teams' are tens of kB.
_PAGERDUTY_SUMMARY_BYTES = 1024


def request_body(
    event: Event, webhook_format: WebhookFormat, routing_key: str = "", incident: str | None = None
) -> dict[str, Any]:
    """Return the JSON that tells a webhook of the event. Only PagerDuty needs a `routing_key`."""
    if webhook_format == "slack":
        return _slack_body(event)
    if webhook_format == "teams":
        return _teams_body(event)
    if webhook_format == "pagerduty":
        return _pagerduty_body(event, routing_key, incident)
    return event.as_json()


def _slack_body(event: Event) -> dict[str, Any]:
    # Slack reads <...> as links and mentions.
    return {"text": html.escape(event.sentence(), quote=False), "mrkdwn": False}


def _teams_body(event: Event) -> dict[str, Any]:
    """Return an Adaptive Card. A TextRun is shown as it is, where a TextBlock would be read as Markdown."""
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": event.sentence()}]}]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    return {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }


def _pagerduty_body(event: Event, routing_key: str, incident: str | None) -> dict[str, Any]:
    """Return a request of the Events API v2."""
    keys = {"routing_key": routing_key, "dedup_key": incident or event.id}
    if event.kind == "end":
        return keys | {"event_action": "resolve"}
    summary = event.sentence().encode()[:_PAGERDUTY_SUMMARY_BYTES]
    payload = {
        "summary": summary.decode(errors="ignore"),  # the cut may have split a character
        "source": "bubblewatch",
        "severity": _pagerduty_severity(event),
        "class": event.kind,
        "custom_details": event.as_json(),
    }
    return keys | {"event_action": "trigger", "payload": payload}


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
