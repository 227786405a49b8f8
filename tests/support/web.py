"""A web server of files, which can be told to misbehave. It also stands in for a schema registry."""

import hashlib
import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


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

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.script, self.default, self.requests = {}, [], None, []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
