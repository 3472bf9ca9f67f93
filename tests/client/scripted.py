"""A server that answers from a script, for the failures that a healthy service never shows."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

STREAM = {"id": "s", "sample_rate_hz": 1000, "channels": 2, "next_sample": 0}
HANG_UP = None


@contextmanager
def scripted_server(*replies):
    """Each reply is (status, body[, headers]) or HANG_UP. The last one repeats."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = replies[min(len(requests), len(replies) - 1)]
            seen = {"path": self.path, "body": body, "headers": self.headers}
            requests.append(SimpleNamespace(**seen, time=time.monotonic()))
            if reply is HANG_UP:
                return
            status, content, *headers = reply
            self.send_response(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        do_GET = do_POST = do_PUT = do_DELETE = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", requests=requests)
        finally:
            server.shutdown()
