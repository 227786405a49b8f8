"""Asks a schema registry for a schema and its references.

A registry may hold several contexts. Each numbers its schemas from 1, so an id alone does not name a schema.
"""

import logging
import re
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

import httpx

from bubblewatch.clients.http import new_client
from bubblewatch.clients.urls import checked_url, expand_env
from bubblewatch.core.errors import Outage, Rejection
from bubblewatch.sources.config import RegistryConfig

log = logging.getLogger(__name__)
_DEFAULT_CONTEXT = "."
_UNKNOWN_SUBJECT = 40401
_UNKNOWN_SCHEMA = 40403
_QUALIFIED = re.compile(r":(?P<context>\.[^:]*):")
_ADVICE = "set `context` in schema_registry, or the topic's `schema_context`"


class Reference(NamedTuple):
    """A schema that another one refers to."""

    name: str
    text: str


class _Subject(NamedTuple):
    context: str
    name: str  # within that context


class Schema(NamedTuple):
    kind: str  # AVRO or JSON
    text: str
    references: list[Reference]  # each after those that it refers to


class _Reply(NamedTuple):
    status: int
    body: Any

    @property
    def has_schema(self) -> bool:
        return self.status == 200 and isinstance(self.body, dict) and isinstance(self.body.get("schema"), str)

    @property
    def error_code(self) -> Any:
        return self.body.get("error_code") if isinstance(self.body, dict) else None

    def answer(self) -> dict[str, Any]:
        if self.has_schema:
            return dict(self.body)
        if self.error_code == _UNKNOWN_SCHEMA:  # a proxy's own 404 says nothing about the schema
            raise Rejection("malformed", "is unknown to the registry")
        hint = ": check its username and password" if self.status in (401, 403) else ""
        raise Outage("registry", f"the schema registry answered {self.status} and gave no schema{hint}")


class SchemaRegistry:
    def __init__(self, config: RegistryConfig) -> None:
        self._url = str(checked_url(config.url.get_secret_value())).rstrip("/")
        password = expand_env(config.password.get_secret_value()) if config.password else ""
        auth = (expand_env(config.username), password) if config.username else None
        self._client = new_client(httpx.Client, self._url, auth=auth, timeout=5)

    def fetch(self, schema_id: int | UUID, subject: str, context: str | None) -> Schema:
        """Raises `Rejection` if the schema is unknown or of another kind, and `Outage` if the registry does not say."""
        if isinstance(schema_id, UUID):
            answer = self._get(f"/schemas/guids/{schema_id}").answer()
        elif context:
            answer = self._in_context(schema_id, subject, context)
        else:
            answer, context = self._in_any_context(schema_id, subject)
        kind = answer.get("schemaType") or "AVRO"
        if kind not in ("AVRO", "JSON"):
            raise Rejection("malformed", f"is {str(kind)[:20]}, and only Avro and JSON can be read")
        references = []
        if answer.get("references"):
            context = context or self._find_context(schema_id, subject)
            references = self._references(answer, context, {})
        return Schema(kind, answer["schema"], references)

    def _in_context(self, number: int, subject: str, context: str) -> dict[str, Any]:
        path = f"/schemas/ids/{number}"
        if context == _DEFAULT_CONTEXT:  # with a subject, the registry would search the other contexts too
            return self._get(path).answer()
        reply = self._get(path, subject=_qualified(subject, context))
        if _may_have_another_subject(reply):
            reply = self._get(path, subject=_qualified("", context))
        return reply.answer()

    def _in_any_context(self, number: int, subject: str) -> tuple[dict[str, Any], str | None]:
        """Return the answer, and its context if the registry names it.

        The registry looks for the subject in every context. Under another naming strategy none has it. Confluent's
        registry then answers from the default context, and others say that the schema is unknown.
        """
        path = f"/schemas/ids/{number}"
        reply = self._get(path, subject=subject)
        if reply.status == 403 and self._has_contexts():
            raise Outage("registry", f"the schema registry refuses the subject {subject}: allow it, or {_ADVICE}")
        if _may_have_another_subject(reply):
            answer = self._get(path).answer()
            self._warn_of_guess(number, subject)
            return answer, _DEFAULT_CONTEXT
        answer = reply.answer()
        if not answer.get("subject"):
            return answer, None
        registered = _split(answer["subject"])
        if registered.name != subject:
            self._warn_of_guess(number, subject)
        return answer, registered.context

    def _warn_of_guess(self, number: int, subject: str) -> None:
        if self._has_contexts():
            text = "schema %d is not under the subject %s, so it is taken from the default context: to be sure, %s"
            log.warning(text, number, subject, _ADVICE)

    def _has_contexts(self) -> bool:
        if "/contexts/" in self._url:  # such a URL confines every request to one
            return False
        return any(context != _DEFAULT_CONTEXT for context in self._list("/contexts"))

    def _find_context(self, schema_id: int | UUID, subject: str) -> str:
        """Ask for a schema's context. Older registries name no subject with a schema, and none does for a GUID."""
        if isinstance(schema_id, int):
            subjects = self._subjects(schema_id, subject)
            return _split(subjects[0]).context if subjects else _DEFAULT_CONTEXT
        places = self._list(f"/schemas/guids/{schema_id}/ids")
        # A GUID covers the names of the references but not their contents, which can differ between contexts.
        if len(places) > 1:
            for place in places:
                qualified = _qualified(subject, place["context"])
                if qualified in self._subjects(place["id"], qualified):
                    return str(place["context"])
        return str(places[0]["context"]) if places else _DEFAULT_CONTEXT

    def _subjects(self, number: int, subject: str) -> list[str]:
        versions = self._list(f"/schemas/ids/{int(number)}/versions", subject=subject, deleted="true")
        return [version["subject"] for version in versions]

    def _references(self, answer: dict[str, Any], context: str, seen: dict[str, str]) -> list[Reference]:
        """Fetch a schema's references, and theirs. Each is in its referrer's context, unless it names another."""
        references = []
        for reference in answer.get("references") or ():
            subject = reference["subject"]
            if not _QUALIFIED.match(subject):
                subject = _qualified(subject, context)
            path = f"/subjects/{quote(subject, safe='')}/versions/{int(reference['version'])}"
            if path not in seen:
                referenced = self._get(path, deleted="true").answer()
                seen[path] = referenced["schema"]
                its_context = _split(referenced.get("subject") or subject).context
                references += self._references(referenced, its_context, seen)
            references.append(Reference(reference.get("name", subject), seen[path]))
        return references

    def _list(self, path: str, **query: str) -> list[Any]:
        """Return a route's list. It is empty if the registry lacks the route, or keeps it from this user."""
        reply = self._get(path, **query)
        if reply.status >= 500 or reply.status == 429:
            raise Outage("registry", f"the schema registry answered {reply.status}")
        return reply.body if reply.status == 200 and isinstance(reply.body, list) else []

    def _get(self, path: str, **query: str) -> _Reply:
        try:
            response = self._client.get(self._url + path, params=query or None)
        except httpx.HTTPError as error:
            raise Outage("registry", f"cannot reach the schema registry ({type(error).__name__})") from None
        try:
            return _Reply(response.status_code, response.json())
        except ValueError:
            return _Reply(response.status_code, None)


def _may_have_another_subject(reply: _Reply) -> bool:
    """A user who may read only the producer's subjects gets a 403 for the topic's."""
    return reply.status == 403 or reply.error_code in (_UNKNOWN_SUBJECT, _UNKNOWN_SCHEMA)


def _qualified(subject: str, context: str) -> str:
    return subject if context == _DEFAULT_CONTEXT else f":{context}:{subject}"


def _split(subject: str) -> _Subject:
    qualified = _QUALIFIED.match(subject)
    if not qualified:
        return _Subject(_DEFAULT_CONTEXT, subject)
    return _Subject(qualified["context"], subject[qualified.end() :])
