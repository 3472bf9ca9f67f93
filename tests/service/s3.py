"""A local S3 server on loopback, with credentials that mean nothing anywhere else."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx

from testbed.rig import http
from testbed.waiting import wait_until

BUCKET = "lab"
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
# The bucket is there before the first request is taken, as it is when an archive comes back.
_SERVE = f"""
from moto import server
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
s3_backends[DEFAULT_ACCOUNT_ID]["aws"].create_bucket("{BUCKET}", "us-east-1")
server.main()
"""


class S3:
    """It has its address from the start, and refuses connections until it is started."""

    def __init__(self):
        self._placeholder = socket.socket()
        self._placeholder.bind(("127.0.0.1", 0))
        self._port = self._placeholder.getsockname()[1]
        self._process = None
        self.endpoint = f"http://127.0.0.1:{self._port}"

    def start(self):
        if self._process is not None:
            return
        self._placeholder.close()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, "-H", "127.0.0.1", "-p", str(self._port)],
            env=os.environ | CREDENTIALS,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        wait_until(self._has_bucket)

    def stop(self):
        self._placeholder.close()
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _has_bucket(self):
        with suppress(httpx.TransportError):
            return http().head(f"{self.endpoint}/{BUCKET}").is_success
        return False


@contextmanager
def reserved_s3():
    s3 = S3()
    try:
        yield s3
    finally:
        s3.stop()
