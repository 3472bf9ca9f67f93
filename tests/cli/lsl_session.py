"""An outlet, a relay and a service. `test_relay` runs this with no network but loopback."""

import signal
import socket
import sys
from pathlib import Path

import numpy as np

import synshift
from synshift_client import Client
from testbed import command
from testbed.publishers import running_relay
from testbed.server import running_server
from testbed.waiting import wait_until

NAME = "Rig's Camera"
VOLTAGE = np.random.default_rng(0).integers(-999, 999, (6000, 3), np.int16)


def outlet(source_id):
    import pylsl

    info = pylsl.StreamInfo(NAME, "Imaging", 3, 1000, "int16", source_id)
    info.set_channel_labels(["soma 1", "soma 2", "soma 3"])
    return pylsl.StreamOutlet(info)


def push(target, rows, first_stamp_s):
    assert target.wait_for_consumers(120)
    for start in rows:
        stamps_s = first_stamp_s + np.arange(start, start + 100) / 1000
        target.push_chunk(VOLTAGE[start : start + 100], stamps_s.tolist())


def main(folder):
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with running_server(folder) as server, Client(server.url) as client:

        def held():
            return {info.id: info.next_sample for info in client.streams()}

        first = outlet("")
        absent = command.synshift("relay", "lsl://Other", "--to", server.url, "--wait", 1.5)
        assert absent.stderr.splitlines() == [command.error_line(absent)], absent.stderr
        assert NAME in absent.stderr
        with running_relay(f"lsl://{NAME}", "--to", server.url, "--stream", "cam") as relay:
            push(first, [*range(0, 2000, 100), *range(2500, 6000, 100)], 5000)
            wait_until(lambda: held() == {"cam": 6000})
            del first
            second = outlet("restarted")
            push(second, range(0, 1000, 100), 20)
            wait_until(lambda: held().get("cam-run2") == 1000)
            relay.send_signal(signal.SIGINT)
            assert relay.wait(120) == 0
        stream = client.stream("cam")
        assert [(e.start_s, e.end_s) for e in stream.events() if e.type == "gap"] == [(2, 2.5)]
        assert stream.spec.channel_names == ("soma 1", "soma 2", "soma 3")
        stored = synshift.open_recording(Path(folder, stream.segments()[0].zarr))
        sent = np.delete(VOLTAGE, slice(2000, 2500), 0)
        np.testing.assert_array_equal(np.concatenate([c.voltage for c in stored.chunks()]), sent)


if __name__ == "__main__":
    main(sys.argv[1])
