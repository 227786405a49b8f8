"""An event laid out for a chat: a title, one sentence, labelled facts and a link, in Slack's or Teams' own form."""

import html
from functools import partial
from typing import Any, NamedTuple

from bubblewatch.core.periods import iso, period_name
from bubblewatch.core.records import Alert, Fact, Notice
from bubblewatch.sinks.delivery.interface import Envelope
from bubblewatch.sinks.text.tables import format_number

Json = dict[str, Any]
_LINK_TEXT = "Open in bubblewatch"
# The most characters that Slack takes. It refuses the whole message otherwise.
_SLACK_HEADER = 150
_SLACK_SECTION = 3000
_SLACK_FIELD = 2000
_TEAMS_COLOURS = {"warning": "attention", "watch": "warning"}


class _Card(NamedTuple):
    subject: str
    grade: str  # or the kind of event
    lead: str
    facts: list[Fact]


def slack_body(envelope: Envelope) -> Json:
    """Return Block Kit's blocks, and the whole message as the text of notifications. Users' text is plain text."""
    card = _card_of(envelope)
    ending = f": {card.grade}"
    title = _slack_text(card.subject, _SLACK_HEADER - len(ending))
    blocks: list[Json] = [{"type": "header", "text": title | {"text": title["text"] + ending}}]
    for part in _in_parts(card.lead):
        blocks.append({"type": "section", "text": _slack_text(part, _SLACK_SECTION)})
    if card.facts:
        fields = [_slack_text(f"{fact.label.upper()}\n{fact.text}", _SLACK_FIELD) for fact in card.facts]
        blocks.append({"type": "section", "fields": fields})
    if envelope.url:  # a button would need an app that answers Slack's callbacks
        link = f"<{_escape_for_slack(envelope.url)}|{_LINK_TEXT}>"
        blocks.append({"type": "context", "elements": [{"type": "mrkdwn", "text": link, "verbatim": True}]})
    return {"text": _escape_for_slack(envelope.event.sentence()), "mrkdwn": False, "blocks": blocks}


def teams_body(envelope: Envelope) -> Json:
    """Return an Adaptive Card. A TextRun is shown as it is, where a TextBlock or a FactSet is read as Markdown."""
    card = _card_of(envelope)
    colour = _TEAMS_COLOURS.get(card.grade, "default")
    body = [
        _teams_paragraph(
            {"text": f"{card.subject}: {card.grade}", "size": "large", "weight": "bolder", "color": colour}
        ),
        _teams_paragraph({"text": card.lead}),
    ]
    for fact in card.facts:
        body.append(_teams_paragraph({"text": f"{fact.label}: ", "weight": "bolder"}, {"text": fact.text}))
    content: Json = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    if envelope.url:
        content["actions"] = [{"type": "Action.OpenUrl", "title": _LINK_TEXT, "url": envelope.url}]
    return {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": content}],
    }


def _card_of(envelope: Envelope) -> _Card:
    event = envelope.event
    settings = envelope.settings
    if not isinstance(event, (Alert, Notice)):
        return _Card("bubblewatch", event.kind, event.sentence(), [])
    subject = (settings.label if settings else None) or event.series
    format_day = partial(period_name, frequency=settings.frequency) if settings else iso
    amount = f"{format_number(event.value)} {(settings.unit if settings else None) or ''}".rstrip()
    value = Fact("Value", f"{amount}, for {format_day(event.time)}")
    if isinstance(event, Notice):
        return _Card(subject, "warning" if event.kind == "escalation" else event.kind, event.message, [value])
    grade = "ended" if event.kind == "end" else event.severity or "explosive fall"
    return _Card(subject, grade, event.lead(format_day), [value, *event.facts(format_day)])


def _in_parts(text: str) -> list[str]:
    """Split a long text, such as a digest, between its lines into parts that each fit a section."""
    parts = [""]
    for line in text.splitlines(keepends=True):
        if parts[-1] and len(_escape_for_slack(parts[-1] + line)) > _SLACK_SECTION:
            parts.append("")
        parts[-1] += line
    return parts


def _slack_text(text: str, limit: int) -> Json:
    escaped = _escape_for_slack(text)
    while len(escaped) > limit:  # cutting the escaped text could split an entity
        text = text[: min(limit, len(text)) - 2] + "…"
        escaped = _escape_for_slack(text)
    return {"type": "plain_text", "text": escaped, "emoji": False}


def _escape_for_slack(text: str) -> str:
    """Slack reads <...> as links and mentions."""
    return html.escape(text, quote=False)


def _teams_paragraph(*runs: Json) -> Json:
    return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", **run} for run in runs]}
