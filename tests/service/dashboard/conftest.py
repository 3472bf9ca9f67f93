import httpx
import pytest

from synshift.formats.wire import NPZ_MEDIA_TYPE, encode_chunk
from testbed.server import running_server
from tests.core.plots.planted import DETECTOR, RATE_HZ, planted_recording

TOKENS = {"SYNSHIFT_TOKEN": "may-write-0123456789", "SYNSHIFT_READ_TOKEN": "may-read-0123456789"}


class Rig:
    """Sends the planted recording to a service that asks for tokens."""

    read_token = TOKENS["SYNSHIFT_READ_TOKEN"]
    write_token = TOKENS["SYNSHIFT_TOKEN"]

    def __init__(self, server, http):
        self.server, self.http, self.recording = server, http, planted_recording()
        self._chunks = list(self.recording.chunks(10 * RATE_HZ))

    def create(self, name):
        settings = {
            "detector": DETECTOR.model_dump(),
            "connectivity": {"false_discovery_rate": 0.001},
        }
        body = self.recording.spec.model_dump() | settings
        self.http.put(f"/v1/streams/{name}", json=body).raise_for_status()

    def send(self, name, start_s, end_s):
        for chunk in self._chunks[start_s // 10 : end_s // 10]:
            self.http.post(
                f"/v1/streams/{name}/chunks",
                content=encode_chunk(chunk),
                headers={"Content-Type": NPZ_MEDIA_TYPE},
            ).raise_for_status()

    def close(self, name):
        self.http.post(f"/v1/streams/{name}/close").raise_for_status()


@pytest.fixture(scope="package")
def rig(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("data"), env=TOKENS) as server:
        headers = {"Authorization": f"Bearer {Rig.write_token}"}
        with httpx.Client(base_url=server.url, headers=headers, timeout=120) as http:
            yield Rig(server, http)


@pytest.fixture(scope="package")
def finished(rig):
    """The id of a stream with both its segments reconstructed."""
    rig.create("finished")
    rig.send("finished", 0, 120)
    rig.close("finished")
    for index in (0, 1):
        job = rig.http.get(f"/v1/streams/finished/segments/{index}", params={"wait_s": 110})
        assert job.json()["status"] == "done"
    return "finished"
