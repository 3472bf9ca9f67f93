"""Creating streams and sending chunks."""

import io
import socket
import zipfile
from urllib.parse import urlsplit

import numpy as np
import pytest
import zarr

from synshift.chunk import Chunk
from synshift.formats.wire import encode_chunk
from synshift.formats.zarr_store.recording import open_zarr
from testbed.rig import NPZ, SMALL, Rig, http, noise, refusal


def stored(rig, index=0):
    return open_zarr(rig.server.data / rig.segments()[index]["zarr"])


def test_the_same_body_again_succeeds_and_another_is_a_conflict(rig):
    assert rig.request("PUT", json=SMALL).status_code == 201
    assert rig.request("PUT", json=SMALL | {"voltage_retention": "all"}).status_code == 200
    refusal(rig.request("PUT", json=SMALL | {"channels": 5}), 409, "channels")
    state = rig.get()
    assert (state["channels"], state["next_sample"], state["closed"]) == (4, 0, False)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"sample_rate_hz": 0}, "sample_rate_hz"),
        ({"channels": "many"}, "channels"),
        ({"channels": 10**9}, "channels"),
        ({"chanels": 4}, "chanels"),
        ({"voltage_retention": "some"}, "voltage_retention"),
        ({"voltage_retention": -1}, "voltage_retention"),
        ({"unit_ids": [1, 1]}, "unit_ids"),
        ({"unit_ids": ["x" * 1000]}, "unit_ids"),
        ({"unit_ids": list(range(5000))}, "unit_ids"),
        ({"detector": {"method": "guess"}}, "detector.method"),
        ({"connectivity": {"tdcc_lag_s": 1.5e-4}}, "tdcc_lag_s"),
    ],
)
def test_bad_settings_name_their_field_and_create_nothing(rig, change, field):
    refusal(rig.request("PUT", json=SMALL | change), 422, field)
    refusal(rig.request("GET"), 404, "id")


@pytest.mark.parametrize("name", ["%2e%2e", "..%2fout", "%2ftmp", ".hidden", "a%00b", "a" * 200])
def test_an_id_cannot_leave_the_data_folder(service, name):
    before = sorted(service.data.parent.glob("*")), sorted(service.data.glob("*/*"))
    assert Rig(service, name).request("PUT", json=SMALL).status_code in (404, 405, 422)
    assert (sorted(service.data.parent.glob("*")), sorted(service.data.glob("*/*"))) == before


def test_ids_that_differ_in_case_have_folders_that_differ_by_more(service):
    lower, upper = (Rig(service, name).create(**SMALL) for name in ("case", "CASE"))
    assert lower.folder.name.lower() != upper.folder.name.lower()


def test_streams_are_listed_by_page(service):
    for name in ("zz1", "zz2", "zz3"):
        Rig(service, name).create(**SMALL)
    url = f"{service.url}/v1/streams"
    first = http().get(url, params={"after": "zz", "limit": 2}).json()
    second = http().get(url + "/", params={"after": first["next"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == ["zz1", "zz2", "zz3"]
    assert second["next"] is None


def test_deleting_frees_the_disk_and_the_id(rig):
    folder = rig.create(**SMALL).send([noise(0)]).folder
    rig.post("/close")
    assert rig.request("DELETE").status_code == 204
    assert not list(rig.server.data.glob(f"*/{folder.name}"))
    refusal(rig.offer(noise(100)), 404, "id")
    assert rig.create(**SMALL | {"channels": 9}).get()["next_sample"] == 0


def npz(**arrays):
    body = io.BytesIO()
    np.savez(body, **{"start_sample": 100, "voltage": np.zeros((10, 4), np.float32)} | arrays)
    return body.getvalue()


def lying_npz():
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w") as archive, archive.open("voltage.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**10, 4)}
        np.lib.format.write_array_header_1_0(member, header)
    return body.getvalue()


BAD_CHUNKS = {
    "transposed": (npz(voltage=np.zeros((4, 10))), "voltage"),
    "text": (npz(voltage=np.full((10, 4), "a")), "voltage"),
    "finer type": (npz(voltage=np.full((10, 4), 0.1)), "voltage"),
    "NaN time": (npz(spike_times_s=[np.nan], spike_units=[0]), "spike_times_s"),
    "samples as time": (npz(spike_times_s=[105.0], spike_units=[0]), "spike_times_s"),
    "other kind of id": (npz(spike_times_s=[0.105], spike_units=["a"]), "spike_units"),
    "too many units": (npz(spike_times_s=[0.105] * 5000, spike_units=range(5000)), "spike_units"),
    "endless gap": (npz(start_sample=2**45), "start_sample"),
    "cut off": (npz()[:-30], "body"),
    "empty": (b"", "body"),
    "lying header": (lying_npz(), "voltage"),
}


def test_a_bad_chunk_names_its_field_and_changes_nothing(rig):
    rig.create(**SMALL).send([noise(0)])
    before = rig.get()
    for body, field in BAD_CHUNKS.values():
        refusal(rig.request("POST", "/chunks", NPZ, content=body), 422, field)
    refusal(rig.request("POST", "/chunks", content=npz()), 415, "Content-Type")
    assert rig.get() == before
    recording = stored(rig.send([noise(100)]).finish())
    np.testing.assert_array_equal(recording.voltage(100, 200), noise(100).voltage)


def test_a_connection_that_breaks_off_changes_nothing(rig):
    rig.create(**SMALL)
    body, url = encode_chunk(noise(0)), urlsplit(rig.url)
    head = f"POST {url.path}/chunks HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
    with socket.create_connection((url.hostname, url.port)) as connection:
        connection.sendall(f"{head}Content-Type: application/x-npz\r\n\r\n".encode() + body[:-9])
    assert rig.get()["next_sample"] == 0
    assert rig.offer(noise(0)).json() == {"next_sample": 100}


def test_an_exact_resend_succeeds_even_when_its_voltage_is_long_gone(rig):
    chunks = [noise(start) for start in range(0, 500, 100)]
    rig.create(**SMALL, voltage_retention="none").send(chunks).send(chunks)
    events = rig.finish().events()
    assert rig.offer(chunks[1]).json() == {"next_sample": 500}
    assert rig.events() == events
    assert len(stored(rig).spikes(0, 1).times_s) == 50
    assert refusal(rig.offer(noise(500)), 409)["next_sample"] == 500


def test_an_overlap_with_other_content_is_a_conflict_that_gives_the_next_sample(rig):
    first = noise(0)
    rig.create(**SMALL).send([first, noise(100)])
    other_voltage = Chunk(0, first.voltage + 1, first.spike_times_s, first.spike_units)
    for chunk in (other_voltage, Chunk(0, first.voltage), noise(150), noise(0, 50)):
        assert refusal(rig.offer(chunk), 409, "start_sample")["next_sample"] == 200


def test_json_chunks_equal_npz_chunks_and_whole_numbers_do_not_fix_the_type(rig):
    rig.create(**SMALL).post("/chunks", start_sample=0, voltage=[[0, 0, 0, 0]])
    spikes = {"spike_times_s": [0.001], "spike_units": ["b"]}
    rig.post("/chunks", start_sample=1, voltage=[[0.5, None, 1, 2]], **spikes)
    assert rig.offer(Chunk(1, [[0.5, np.nan, 1, 2]], **spikes)).json() == {"next_sample": 2}
    recording = stored(rig.finish())
    np.testing.assert_array_equal(recording.voltage(1, 2), [[0.5, np.nan, 1, 2]])
    assert recording.unit_ids.tolist() == ["b"]


def test_integers_a_late_clock_and_a_gap_are_stored_as_sent(rig):
    start = 2**31 - 50
    chunks = [noise(start, dtype=np.int16), noise(start + 2**31, dtype=np.int16)]
    rig.create(**SMALL, voltage_gain=0.195, voltage_unit="uV").send(chunks).finish()
    (gap,) = rig.events("gap")
    assert (gap["start_s"], gap["end_s"]) == ((start + 100) / 1000, (start + 2**31) / 1000)
    group = zarr.open_group(rig.server.data / rig.segments()[0]["zarr"], mode="r")
    assert (group["voltage"].dtype, group.attrs["voltage_gain"]) == (np.int16, 0.195)
    np.testing.assert_array_equal(group["voltage"], np.vstack([c.voltage for c in chunks]))
    assert group["stretches"][:].tolist() == [[c.start_sample, c.end_sample] for c in chunks]
    assert rig.connectivity(0).spike_counts.sum() == 20


def test_too_few_spikes_give_one_segment_and_the_state_says_what_is_lacking(rig):
    spikes = noise(0)
    rig.create(sample_rate_hz=1000, channels=0)
    state = rig.send([Chunk(0, None, spikes.spike_times_s, spikes.spike_units, 100)]).get()
    assert (state["state"], state["expected_delay_s"]) == ("warming_up", None)
    assert state["reason"]
    assert rig.finish().connectivity(0).spike_counts.sum() == 10


def test_a_segment_without_spikes_is_stored_and_has_no_connectivity(rig):
    rig.create(**SMALL).send([Chunk(0, noise(0).voltage)]).finish()
    assert rig.segments()[0]["status"] == "no_spikes"
    assert refusal(rig.request("GET", "/segments/0/connectivity"), 404)["error"] == "no_spikes"
    np.testing.assert_array_equal(stored(rig).voltage(0, 100), noise(0).voltage)


def test_an_empty_stream_closes_with_no_segment(rig):
    rig.create(**SMALL).finish().finish()
    assert [event["type"] for event in rig.events()] == ["stream_closed"]
    assert rig.get("/spikes")["spike_times_s"] == rig.get("/readings")["time_s"] == []
