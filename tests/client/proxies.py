"""Proxies and a TLS front on loopback. Whatever they are asked for, they lead to one local port."""

import datetime
import select
import socket
import socketserver
import ssl
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def http_proxy(client, tunnels=True):
    """Returns the bytes to pass on, or None to hang up."""
    request = client.recv(2**16)
    if not request.startswith(b"CONNECT"):
        method, address, rest = request.split(b" ", 2)
        path = b"/" + address.split(b"/", 3)[3]
        return b" ".join((method, path, rest.replace(b"keep-alive", b"close")))
    client.sendall(b"HTTP/1.1 %d -\r\nContent-Length: 0\r\n\r\n" % (200 if tunnels else 403))
    return b"" if tunnels else None


def proxy_without_tunnels(client):
    return http_proxy(client, tunnels=False)


def socks_proxy(client):
    client.recv(256)
    client.sendall(b"\5\0")
    client.recv(256)
    client.sendall(b"\5\0\0\1" + bytes(6))
    return b""


def certificate_for_localhost(path):
    """Write a self-signed certificate and its key to one file."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + secret)
    return path


@contextmanager
def in_front_of(url, greet=lambda _: b"", certificate=None):
    """Yields `port`, and `passed`: all that clients sent on to the service."""
    front = SimpleNamespace(passed=b"")
    if certificate:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(certificate)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            service = ("127.0.0.1", int(url.rpartition(":")[2]))
            with (
                suppress(OSError),
                tls.wrap_socket(self.request, True) if certificate else self.request as client,
                socket.create_connection(service) as upstream,
            ):
                if (data := greet(client)) is None:
                    return
                source = client
                while True:
                    if source is client:
                        front.passed += data
                    (upstream if source is client else client).sendall(data)
                    source = select.select([client, upstream], [], [])[0][0]
                    if not (data := source.recv(2**16)):
                        return

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        front.port = server.server_address[1]
        try:
            yield front
        finally:
            server.shutdown()
