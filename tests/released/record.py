"""Store `STREAMS` with a release, for later ones to open. Run it with that release installed:

python -m tests.released.record tests/released/format-N.tar.xz
"""

import json
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import synshift
from synshift_client import Client
from testbed.server import running_server
from tests.released.streams import STREAMS


def store(folder):
    with running_server(folder / "store") as server:
        with Client(server.url) as client:
            for name, stream in STREAMS.items():
                spec = stream.spec.model_dump()
                live = client.create_stream(name, detector=stream.detector, **spec)
                live.send_all(stream.sent())
                if stream.is_closed:
                    live.close()
                    for segment in live.segments():
                        found = live.connectivity(segment.index).to_arrays()
                        np.savez_compressed(folder / f"{name}-{segment.index}.npz", **found)
        server.stop()


def monitors(folder):
    """Each monitor as it was at the stop, and the events that it gave before and after."""
    for name, stream in STREAMS.items():
        monitor = synshift.Monitor(stream.spec, stream.detector)
        before = [event for chunk in stream.sent() for event in monitor.update(chunk)]
        (folder / f"{name}.monitor").write_bytes(monitor.save())
        after = [event for chunk in stream.unsent() for event in monitor.update(chunk)]
        parts = {"before": before, "after": after + monitor.close()}
        events = {part: [e.model_dump(mode="json") for e in parts[part]] for part in parts}
        (folder / f"{name}.json").write_text(json.dumps(events))


def results():
    stream = STREAMS["closed"]
    synshift.write_recording("recording.zarr", stream.spec, stream.sent())
    synshift.analyze(synshift.open_recording("recording.zarr")).save("results")
    Path("results/report.html").unlink()  # It is 5 MB, and no release reads it.


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(sys.argv[1], "w:xz") as archive:
        store(Path(scratch))
        monitors(Path(scratch))
        with chdir(scratch):
            results()
            for path in sorted(Path().iterdir()):
                archive.add(path)
