"""A webhook receiver that can be told to misbehave."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from support.servers.web import drip


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        server = self.server
        if len(body) < int(self.headers["Content-Length"]):
            return  # the sender was killed halfway, and no server would take that for a request
        reply = server.script.pop(0) if server.script else server.default
        server.requests.append(SimpleNamespace(body=body, headers=self.headers, reply=reply, at=time.monotonic()))
        with suppress(OSError):
            if reply == "hang":
                server.closing.wait(60)
            elif reply == "drip":
                drip(self)
            else:
                self.send_response(reply)
                self.send_header("Retry-After", "2" if reply == 429 else "0")
                self.end_headers()
                self.wfile.write(server.body)

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Answers from `script` first, then with `default`: a status, "hang" or "drip"."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.body = b""
        self.script = []
        self.default = 200
        self.requests = []
        self.closing = threading.Event()

    @property
    def taken(self):
        return [json.loads(request.body) for request in list(self.requests) if request.reply == 200]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
