import json

import numpy as np
import pytest
import zarr
from zarr.storage import MemoryStore

from synshift.chunk import Chunk
from synshift.errors import InputError, SynshiftError
from synshift.formats.zarr_store import recording as zarr_recording
from synshift.formats.zarr_store.arrays import (
    DamagedError,
    RowReader,
    create_array,
    open_group,
    read_array,
    read_arrays,
    write_arrays,
)
from synshift.formats.zarr_store.recording import open_zarr, write_zarr
from synshift.recording import ArrayRecording, Span
from synshift.spec import StreamSpec

SPEC = StreamSpec(sample_rate_hz=1000, channels=3, voltage_gain=0.5, voltage_unit="mV")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(zarr_recording, "_VOLTAGE_CHUNK_BYTES", (600, 600))
    monkeypatch.setattr(zarr_recording, "SPIKES_PER_CHUNK", 16)


def recording(ids=(0, 2, 7), dtype=np.int16):
    random = np.random.default_rng(0)
    voltage = random.integers(-99, 99, (350, 3)).astype(dtype)
    voltage[:100] = 0
    # Times are few, so that equal ones lie on both sides of the edge of a chunk.
    times_s = random.choice([*range(5, 200, 9), *range(2**32, 2**32 + 150, 9)], 300) / 1000
    stretches = [(0, 200), (2**32, 2**32 + 150)]
    return ArrayRecording(SPEC, voltage, times_s, random.choice(ids, 300), stretches)


@pytest.mark.parametrize(("ids", "dtype"), [((0, 2, 7), np.int16), (("a", "né/b"), np.float32)])
def test_a_recording_comes_back_as_it_was(ids, dtype):
    sent, store = recording(ids, dtype), MemoryStore()
    write_zarr(store, SPEC, sent.chunks(33))
    found = open_zarr(store)
    assert (found.spec, found.stretches) == (SPEC, sent.stretches)
    assert found.unit_ids.tolist() == list(ids)
    for ours, theirs in zip(found.chunks(18), sent.chunks(18), strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))
        assert ours.voltage.dtype == dtype
    with pytest.raises(InputError, match="not stored"):
        found.voltage(190, 210)


def test_trailing_spikes_are_stored_in_order():
    spec, store = StreamSpec(sample_rate_hz=1000, channels=0, spike_delay_s=0.2), MemoryStore()
    chunks = [Chunk(0, None, [0.09], [1], 100), Chunk(100, None, [0.01, 0.09], [2, 1], 100)]
    write_zarr(store, spec, chunks)
    assert zarr.open_group(store)["spike_times_s"][:].tolist() == [0.01, 0.09]


def test_an_empty_recording_comes_back_empty():
    write_zarr(store := MemoryStore(), SPEC, [])
    found = open_zarr(store)
    assert (found.stretches, len(found.unit_ids), len(found.spikes(0, 1).units)) == ([], 0, 0)


@pytest.mark.parametrize("chunk", ["voltage/c/0/0", "spike_times_s/c/0", "spike_units/c/0"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("x")])
def test_damage_is_reported_and_never_read_as_zeros(tmp_path, chunk, damage):
    write_zarr(tmp_path / "x.zarr", SPEC, recording().chunks())
    damage(tmp_path / "x.zarr" / chunk)
    with pytest.raises(DamagedError, match=chunk.partition("/")[0]):
        list(open_zarr(tmp_path / "x.zarr").chunks())


def test_a_write_that_was_cut_off_does_not_open(tmp_path):
    chunks = list(recording().chunks(50))
    with pytest.raises(InputError, match="start_sample"):
        write_zarr(tmp_path, SPEC, chunks + chunks)
    with pytest.raises(DamagedError, match="unfinished"):
        open_zarr(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    write_zarr(tmp_path, SPEC, [])
    metadata = json.loads((tmp_path / "zarr.json").read_text())
    metadata["attributes"]["synshift_format"] += 1
    (tmp_path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(SynshiftError, match="upgrade synshift"):
        open_zarr(tmp_path)


def test_named_arrays_of_every_kind_come_back():
    arrays = {
        "number": np.array(3),
        "text": np.array('{"a": 1}'),
        "no texts": np.array([], str),
        "no rows": np.empty((0, 2)),
        "flags": np.zeros((2, 2), bool),
    }
    write_arrays(zarr.create_group(store := MemoryStore()), arrays, {})
    for name, values in read_arrays(open_group(store)).items():
        np.testing.assert_array_equal(values, arrays.pop(name), strict=True)
    assert not arrays


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_a_lost_chunk_is_told_from_one_of_fill_values(tmp_path, dtype):
    group = zarr.create_group(tmp_path)
    values = np.full((4, 2), 0 if dtype is np.int16 else np.nan, dtype)
    create_array(group, "voltage", values, 2)[...] = values
    # A plain group: no wrapper of the store, which a codec pipeline could go round, is needed.
    np.testing.assert_array_equal(RowReader(group, "voltage")[:], values)
    (tmp_path / "voltage/c/1/0").unlink()
    for read in lambda: RowReader(group, "voltage")[:], lambda: read_array(group, "voltage"):
        with pytest.raises(DamagedError, match="voltage/c/1/0 is missing"):
            read()


def test_a_spec_field_that_is_newer_than_the_group_takes_its_default(tmp_path):
    write_zarr(tmp_path, SPEC, recording().chunks())
    metadata = json.loads((tmp_path / "zarr.json").read_text())
    del metadata["attributes"]["spike_delay_s"]
    (tmp_path / "zarr.json").write_text(json.dumps(metadata))
    assert open_zarr(tmp_path).spec == SPEC.model_copy(update={"spike_delay_s": 0})


def test_a_segment_and_its_result_open_in_xarray(tmp_path):
    xarray = pytest.importorskip("xarray")
    source = recording()
    write_zarr(tmp_path, SPEC, source.chunks())
    result = {"unit_ids": np.array(["a", "b"]), "weight": np.eye(2), "start_s": np.array(1.0)}
    write_arrays(zarr.open_group(tmp_path).create_group("connectivity"), result, {})
    segment = xarray.open_zarr(tmp_path, consolidated=False, chunks=None)
    assert segment.voltage.dims == ("sample", "channel")
    np.testing.assert_array_equal(
        segment.voltage[:9], open_zarr(tmp_path).voltage(source.span.start, source.span.start + 9)
    )
    found = xarray.open_zarr(tmp_path, group="connectivity", consolidated=False, chunks=None)
    assert found.weight.dims == ("pre", "post")


def test_spike_times_and_integer_voltage_are_compressed(tmp_path, monkeypatch):
    monkeypatch.undo()
    rng = np.random.default_rng(0)
    voltage = rng.normal(0, 20, (30_000, 4)).astype(np.int16)
    chunk = Chunk(0, voltage, np.arange(20_000) / 20_000, np.zeros(20_000, int))
    write_zarr(tmp_path, StreamSpec(sample_rate_hz=20_000, channels=4), [chunk])
    for name, values in ("voltage", voltage), ("spike_times_s", chunk.spike_times_s):
        assert zarr.open_array(tmp_path / name).nbytes_stored() < 0.6 * values.nbytes


def test_voltage_that_was_not_retained_streams_as_nan():
    class EndKept(ArrayRecording):
        voltage_stretches = (Span(6, 10),)

    voltage = np.arange(10, dtype=np.int16)[:, None]
    chunks = list(EndKept(StreamSpec(sample_rate_hz=10, channels=1), voltage, [0.1], [0]).chunks(4))
    streamed = np.concatenate([chunk.voltage for chunk in chunks]).ravel()
    np.testing.assert_array_equal(streamed, [np.nan] * 6 + [6, 7, 8, 9])
    assert {chunk.voltage.dtype for chunk in chunks} == {np.dtype(np.float32)}
    assert chunks[0].spike_times_s.tolist() == [0.1]
