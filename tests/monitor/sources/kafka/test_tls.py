"""TLS options, through a terminating proxy before a real broker."""

import select
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import suppress

from support.data import price_file
from support.servers import Tansu, program
from support.service import command, kafka, query, write_config


class Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with (
            suppress(OSError),
            self.server.context.wrap_socket(self.request, server_side=True) as client,
            socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker,
        ):
            while ready := select.select([client, broker], [], [], 60)[0]:
                if not (data := ready[0].recv(1 << 20)):
                    return
                (broker if ready[0] is client else client).sendall(data)


def test_publishing_and_consuming_over_tls(services, topic, tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    line = [
        program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        key,
        "-out",
        certificate,
        *subject,
    ]
    subprocess.run(line, check=True, capture_output=True)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads, proxy.context = True, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        proxy.context.load_cert_chain(certificate, key)
        broker = Tansu(tmp_path)
        proxy.broker_port, broker.address = broker.port, f"127.0.0.1:{proxy.server_address[1]}"
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        untrusting = {"security_protocol": "SSL", "session_timeout_ms": 6000, "bootstrap_timeout_ms": 2000}
        source, db = (
            kafka(broker, topic, options=untrusting | {"ssl_cafile": certificate}),
            f"sqlite:///{tmp_path}/a.db",
        )
        with broker:
            assert (
                command(
                    "publish", price_file(tmp_path), "--config", write_config(tmp_path / "c.toml", kafka=source)
                ).status
                == 0
            )
            assert "broker" in services.once(db, status=1, kafka=kafka(broker, topic, options=untrusting)).log
            services.once(db, kafka=source)
        proxy.shutdown()
    assert query(db, "SELECT count(*) FROM observations") == [(160,)]
