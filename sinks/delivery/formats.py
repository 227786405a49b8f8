"""What each kind of webhook is sent, and how fast it may be sent it."""

import html
from typing import Any, Protocol

from bubblewatch.core.records import EPISODE_NOTICES, Alert, stable_id

# Seconds between two requests. Slack takes one a second, Teams four, and PagerDuty some hundreds a minute.
PACE = {"json": 0.0, "slack": 1.0, "teams": 0.25, "pagerduty": 0.5}
# A series' name has at most 200 characters, so only PagerDuty's limit can bind: Slack's and Teams' are tens of kB.
_SUMMARY = 1024


class Event(Protocol):
    """An alert, a notice or a digest."""

    @property
    def id(self) -> str: ...

    @property
    def series(self) -> str: ...

    @property
    def kind(self) -> str: ...

    def sentence(self) -> str: ...

    def as_json(self) -> dict[str, Any]: ...


def body_of(event: Event, form: str, routing_key: str = "") -> dict[str, Any]:
    if form == "slack":
        # Slack reads <...> as links and mentions.
        return {"text": html.escape(event.sentence(), quote=False), "mrkdwn": False}
    if form == "teams":
        return _card(event.sentence())
    return _pagerduty(event, routing_key) if form == "pagerduty" else event.as_json()


def _card(text: str) -> dict[str, Any]:
    """An Adaptive Card. A TextRun is shown as it is, where a TextBlock would be read as Markdown."""
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text}]}]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    return {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }


def _pagerduty(event: Event, routing_key: str) -> dict[str, Any]:
    """Events API v2. A series has one episode at a time, so all of one share a key, which its end resolves."""
    of_episode = isinstance(event, Alert) or event.kind in EPISODE_NOTICES
    head = {"routing_key": routing_key, "dedup_key": stable_id("episode", event.series) if of_episode else event.id}
    if event.kind == "end":
        return head | {"event_action": "resolve"}
    large = event.kind == "escalation" or (isinstance(event, Alert) and event.severity == "warning")
    payload = {
        "summary": event.sentence().encode()[:_SUMMARY].decode(errors="ignore"),
        "source": "bubblewatch",
        "severity": "critical" if large else "warning" if of_episode else "info",
        "class": event.kind,
        "custom_details": event.as_json(),
    }
    return head | {"event_action": "trigger", "payload": payload}
