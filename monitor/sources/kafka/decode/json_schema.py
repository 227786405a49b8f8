"""Reads JSON with the times and decimals that its JSON Schema declares. It validates nothing."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin

from bubblewatch.core.errors import Rejection
from bubblewatch.sources.kafka.decode import logical
from bubblewatch.sources.kafka.decode.native import parse_json

_TYPES = {
    dict: ("object",),
    list: ("array",),
    str: ("string",),
    int: ("integer", "number"),
    float: ("number",),
}


class _Declaration(NamedTuple):
    type_name: str
    parameters: Any


class JsonReader:
    """`references` holds other schemas, by the names that `$ref` gives them. No other address is fetched."""

    def __init__(self, text: str, references: Mapping[str, str]) -> None:
        documents = {name: json.loads(reference) for name, reference in references.items()}
        documents[""] = json.loads(text)
        self._root = _Documents(documents).node(documents[""], "")
        self._declares_types = any(map(_declares_types, documents.values()))

    def __call__(self, body: bytes) -> Any:
        content = parse_json(body)
        if not self._declares_types:
            return content
        try:
            return _typed(content, [self._root])
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise Rejection("malformed", f"the message's JSON Schema is faulty ({type(error).__name__})") from None


class _Documents:
    """A schema and those that it refers to."""

    def __init__(self, documents: dict[str, Any]) -> None:
        self._documents = documents
        self._nodes: dict[int, _Node] = {}

    def node(self, schema: Any, document: str) -> "_Node":
        if id(schema) not in self._nodes:
            self._nodes[id(schema)] = _Node(schema, document, self)
        return self._nodes[id(schema)]

    def resolve(self, reference: str, document: str) -> "_Node | None":
        address, _, pointer = reference.partition("#")
        names = [address, urljoin(document, address)] if address else [document]
        for name in names:
            if name in self._documents:
                return self._follow(pointer, name)
        return None

    def _follow(self, pointer: str, document: str) -> "_Node | None":
        if pointer and not pointer.startswith("/"):  # an anchor, which Connect never writes
            return None
        schema = self._documents[document]
        try:
            for step in unquote(pointer).split("/")[1:]:
                key = step.replace("~1", "/").replace("~0", "~")
                schema = schema[int(key)] if type(schema) is list else schema[key]
        except (LookupError, TypeError, ValueError):
            return None
        return self.node(schema, document)


class _Node:
    """One subschema. Its links are followed on first use, since a schema may refer to itself."""

    def __init__(self, schema: Any, document: str, documents: _Documents) -> None:
        self.schema: dict[str, Any] = schema if type(schema) is dict else {}  # true and false are schemas too
        self._document = document
        self._documents = documents

    @cached_property
    def parts(self) -> list["_Node"]:
        """This node and those that apply with it, through `$ref` and `allOf`."""
        parts = [self]
        for part in parts:
            parts += [node for node in part.linked() if node not in parts]
        return parts

    @cached_property
    def branches(self) -> list["_Node"]:
        return [self._child(schema) for keyword in ("oneOf", "anyOf") for schema in self.schema.get(keyword, ())]

    @cached_property
    def properties(self) -> dict[str, "_Node"]:
        return {name: self._child(schema) for name, schema in self.schema.get("properties", {}).items()}

    def field(self, name: str) -> "_Node":
        return self.properties.get(name) or self._child(self.schema.get("additionalProperties"))

    def item(self, index: int) -> "_Node":
        items = self.schema.get("items")
        leading = items if type(items) is list else self.schema.get("prefixItems", ())
        return self._child(leading[index] if index < len(leading) else items)

    def fits(self, value: Any) -> bool:
        """Return whether the value could be of this branch, by its type, required fields and constants."""
        return all(part.allows(value) for part in self.parts)

    def names_every_field(self, value: dict[str, Any]) -> bool:
        return all(any(name in part.properties for part in self.parts) for name in value)

    def allows(self, value: Any) -> bool:
        """Return whether the value suits this node, leaving aside the nodes that it links to."""
        stated = self.schema.get("type")
        if stated and not any(kind in stated for kind in _TYPES[type(value)]):
            return False
        if type(value) is not dict:
            return True
        if any(name not in value for name in self.schema.get("required", ())):
            return False
        return all(node.permits_constant(value[name]) for name, node in self.properties.items() if name in value)

    def permits_constant(self, value: Any) -> bool:
        """Return whether the value suits `const` and `enum`, where the node has them."""
        return value == self.schema.get("const", value) and value in self.schema.get("enum", [value])

    def linked(self) -> Iterator["_Node"]:
        """Yield the nodes that `allOf` and `$ref` name."""
        yield from map(self._child, self.schema.get("allOf", ()))
        if "$ref" in self.schema and (target := self._documents.resolve(self.schema["$ref"], self._document)):
            yield target

    def _child(self, schema: Any) -> "_Node":
        return self._documents.node(schema, self._document)


def _declares_types(schema: Any) -> bool:
    if type(schema) is dict:
        return _type_name(schema) is not None or any(map(_declares_types, schema.values()))
    return type(schema) is list and any(map(_declares_types, schema))


def _type_name(schema: dict[str, Any]) -> str | None:
    """Connect's converter puts a type's name in `title`. A title without a package, such as "date", is only prose."""
    title = schema.get("title")
    return title if type(title) is str and "." in title and title in logical.NAMES else None


def _typed(value: Any, nodes: list[_Node]) -> Any:
    if type(value) not in _TYPES:
        return value
    nodes = _applying(value, nodes)
    if type(value) is dict:
        return {name: _typed(cell, [node.field(name) for node in nodes]) for name, cell in value.items()}
    if type(value) is list:
        return [_typed(cell, [node.item(index) for node in nodes]) for index, cell in enumerate(value)]
    declarations = []
    for node in nodes:
        if name := _type_name(node.schema):
            declarations.append(_Declaration(name, node.schema.get("connect.parameters")))
    if not declarations:
        return value
    declaration = declarations[0]
    if any(other != declaration for other in declarations):
        return value
    try:
        return logical.declared(value, declaration.type_name, declaration.parameters)
    except (ArithmeticError, ValueError):  # not base64, so perhaps a number in plain text
        return value


def _applying(value: Any, nodes: list[_Node]) -> list[_Node]:
    """Return the nodes with their parts, and with the branches that the value takes."""
    applying = [part for node in nodes for part in node.parts]
    for node in applying:  # the list grows meanwhile, since a branch may have branches
        if node.branches:
            parts = [part for branch in _branches_taken(value, node.branches) for part in branch.parts]
            applying += [part for part in parts if part not in applying]
    return applying


def _branches_taken(value: Any, branches: list[_Node]) -> list[_Node]:
    fitting = [branch for branch in branches if branch.fits(value)]
    if not fitting and type(value) is str:  # the converter declares a decimal as a number, and writes it in base64
        return [branch for branch in branches if branch.fits(0.0)]
    if len(fitting) > 1 and type(value) is dict:  # the converter marks no field as required
        return [branch for branch in fitting if branch.names_every_field(value)] or fitting
    return fitting
