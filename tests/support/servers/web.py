"""A web server of files, which can be told to misbehave. It also stands in for a schema registry."""

import hashlib
import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import UUID


def drip(handler):
    """Send headers that never end, a byte at a time."""
    with suppress(OSError):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        for _ in range(600):
            handler.wfile.write(b"x")
            handler.server.closing.wait(0.1)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        body = server.files.get(self.path.partition("?")[0])
        tag = f'"{hashlib.md5(body or b"").hexdigest()}"'
        if server.script or server.default:
            reply = server.script.pop(0) if server.script else server.default
        elif body is None:
            reply = 404, {}, json.dumps({"error_code": 40403}).encode()
        else:
            reply = (304, {}, b"") if self.headers["If-None-Match"] == tag else (200, {"ETag": tag}, body)
        server.requests.append(SimpleNamespace(path=self.path, headers=self.headers, reply=reply, at=time.monotonic()))
        if reply == "hang":
            server.closing.wait(60)
        elif reply == "drip":
            drip(self)
        else:
            self._answer(*reply)

    def do_POST(self):
        """Registers a schema, as Confluent's registry does."""
        schema = self.rfile.read(int(self.headers["Content-Length"]))
        number = len(self.server.files) + 1
        self.server.files[f"/schemas/ids/{number}"] = schema
        self._answer(200, {}, json.dumps({"id": number} | json.loads(schema)).encode())

    def _answer(self, status, headers, body):
        with suppress(OSError):
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                if value is not None:
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class Web(ThreadingHTTPServer):
    """Answers from `script` first, then with `default`, then from `files`. A reply is status, headers and body."""

    def __init__(self, handler=_Handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.script = []
        self.default = None
        self.requests = []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _RegistryHandler(_Handler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.server.requests.append(self.path)
        steps = [unquote(step) for step in url.path.split("/")[1:]]
        status, body = self.server.look_up(steps, dict(parse_qsl(url.query)).get("subject", ""))
        self._answer(status, {}, json.dumps(body).encode())

    def do_POST(self):
        sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        entry = self.server.add(subject, json.loads(sent["schema"]), kind=sent.get("schemaType", "AVRO"))
        self._answer(200, {}, json.dumps(entry).encode())


def _context_and_name(subject):
    return tuple(subject.split(":", 2)[1:]) if subject.startswith(":.") else (".", subject)


class Registry(Web):
    """A schema registry with contexts. Each subject has one version.

    Asked for an id under a subject that lacks it, it answers by its `manner`. "confluent" takes the id from the
    context, "strict" knows no such schema, and "guarded" refuses. Only "confluent" names the subject of an id.
    """

    def __init__(self):
        super().__init__(_RegistryHandler)
        self.entries = []
        self.manner = "confluent"

    def add(self, subject, schema, *, kind="AVRO", references=None):
        """`references` maps names to subjects."""
        listed = [{"name": name, "subject": to, "version": 1} for name, to in (references or {}).items()]
        entry = {"schema": json.dumps(schema), "schemaType": kind, "references": listed}
        entry["guid"] = str(UUID(bytes=hashlib.md5(repr(entry).encode()).digest()))
        entry["id"] = len(self._in(_context_and_name(subject)[0])) + 1
        entry |= {"subject": subject, "version": 1}
        self.entries.append(entry)
        return entry

    def look_up(self, steps, subject):
        match steps:
            case ["contexts"]:
                return 200, sorted({_context_and_name(entry["subject"])[0] for entry in self.entries})
            case ["schemas", "ids", number]:
                return self._by_id(int(number), subject)
            case ["schemas", "ids", number, "versions"] if entry := self._find(int(number), subject):
                return 200, [{"subject": entry["subject"], "version": 1}]
            case ["schemas", "guids", guid] if entries := self._with("guid", guid):
                return 200, entries[0] | {"subject": None}
            case ["schemas", "guids", guid, "ids"] if entries := self._with("guid", guid):
                return 200, [{"context": _context_and_name(e["subject"])[0], "id": e["id"]} for e in entries]
            case ["subjects", name, "versions", "1"] if entries := self._with("subject", name):
                return 200, entries[0]
        return 404, {"error_code": 40403}

    def _by_id(self, number, subject):
        entry = self._find(number, subject)
        if entry:
            return 200, entry if self.manner == "confluent" else entry | {"subject": None}
        if self.manner == "guarded" and subject:
            return 403, {"error_code": 40301}
        return 404, {"error_code": 40403}

    def _find(self, number, subject):
        context, name = _context_and_name(subject)
        local = [entry for entry in self._in(context) if entry["id"] == number]
        searched = local + self._with("id", number) if context == "." else local
        found = [entry for entry in searched if _context_and_name(entry["subject"])[1] == name]
        if self.manner == "confluent" or not name:
            found += local
        return found[0] if found else None

    def _in(self, context):
        return [entry for entry in self.entries if _context_and_name(entry["subject"])[0] == context]

    def _with(self, key, value):
        return [entry for entry in self.entries if entry[key] == value]
