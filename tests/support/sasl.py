"""A door before a broker that has no logins: it speaks Kafka's SASL handshake, and relays everything else."""

import select
import socket
import socketserver
import struct
import threading
from contextlib import suppress

_HANDSHAKE, _API_VERSIONS, _AUTHENTICATE, _REFUSED = 17, 18, 36, 58


def _frame(stream):
    head = stream.recv(4, socket.MSG_WAITALL)
    return head + stream.recv(struct.unpack(">i", head)[0], socket.MSG_WAITALL)


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        with (
            suppress(OSError, struct.error),
            socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker,
        ):
            if self._log_in(broker):
                while data := (ready := select.select([self.request, broker], [], [])[0][0]).recv(65_536):
                    (broker if ready is self.request else self.request).sendall(data)

    def _log_in(self, broker):
        while True:
            frame = _frame(self.request)
            key, version, number = struct.unpack(">hhi", frame[4:12])
            if key == _API_VERSIONS:
                broker.sendall(frame)
                self.request.sendall(_frame(broker))
                continue
            good = key == _AUTHENTICATE and self.server.secret in frame
            code = struct.pack(">h", 0 if good else _REFUSED)
            if key == _HANDSHAKE:
                body = struct.pack(">hih5sh11s", 0, 2, 5, b"PLAIN", 11, b"OAUTHBEARER")
            elif version < 2:
                body = code + struct.pack(">hi", -1, 0) + bytes(8 * version)
            else:  # compact fields, and tags after the header and the body
                body = b"\0" + code + b"\0\1" + bytes(8) + b"\0"
            # A refusal is held back to travel with the hang-up, which is how a busy client finds them.
            held = getattr(socket, "MSG_MORE", 0) * (key != _HANDSHAKE and not good)
            self.request.sendall(struct.pack(">ii", len(body) + 4, number) + body, held)
            if key != _HANDSHAKE:
                return good


class Door(socketserver.ThreadingTCPServer):
    """Lets in a PLAIN or OAUTHBEARER login that holds `secret`."""

    daemon_threads = True

    def __init__(self, broker_port, secret):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.broker_port, self.secret, self.address = broker_port, secret, f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
