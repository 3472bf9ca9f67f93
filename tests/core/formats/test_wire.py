import io
import json
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from synshift import Chunk, InputError
from synshift.formats.wire import TooLargeError, decode_chunk, decode_json_chunk, encode_chunk

CHUNK = Chunk(2**33, np.arange(12, dtype=np.int16).reshape(4, 3), [0.5, 0.25], ["b", "ä"])


def npz(save=np.savez, **fields):
    body = io.BytesIO()
    save(body, **fields)
    return body.getvalue()


def archive_of(name, content):
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w") as archive:
        archive.writestr(name, content)
    return body.getvalue()


def assert_same(one, other):
    np.testing.assert_equal(vars(one), vars(other))


@given(
    arrays.arrays(
        st.sampled_from(["<f4", ">f8", "<i2", "u1"]),
        arrays.array_shapes(min_dims=2, max_dims=2, min_side=0),
    ),
    st.sampled_from(["C", "F"]),
)
def test_voltage_survives_in_its_own_type(voltage, order):
    chunk = Chunk(7, np.asarray(voltage, order=order))
    decoded = decode_chunk(encode_chunk(chunk))
    assert_same(decoded, chunk)
    assert decoded.voltage.dtype == chunk.voltage.dtype


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_numpy_and_synshift_read_each_other(save):
    assert_same(decode_chunk(npz(save, **vars(CHUNK))), CHUNK)
    with np.load(io.BytesIO(encode_chunk(CHUNK))) as loaded:
        np.testing.assert_equal(loaded["voltage"], CHUNK.voltage)


def test_decoding_copies_no_voltage():
    body = bytearray(encode_chunk(Chunk(0, np.ones((100, 7)), [0.1], [3])))
    assert np.shares_memory(decode_chunk(body).voltage, np.frombuffer(body, np.uint8))


def test_spikes_alone():
    chunk = Chunk(0, None, [0.1], [4], sample_count=500)
    assert_same(decode_chunk(encode_chunk(chunk)), chunk)


def test_every_cut_is_refused():
    body = encode_chunk(CHUNK)
    for length in range(len(body)):
        with pytest.raises(InputError):
            decode_chunk(body[:length])


def test_a_damaged_byte_is_refused_or_harmless():
    body = encode_chunk(CHUNK)
    for position in range(len(body)):
        damaged = bytearray(body)
        damaged[position] ^= 0x81
        with suppress(InputError):
            assert_same(decode_chunk(damaged), CHUNK)


@settings(max_examples=300)
@given(st.text("{}()[]',:<>|OUVMf480-e descr shape fortran_order True", max_size=60))
def test_a_malformed_array_header_is_refused(text):
    header = f"{{'descr': {text}, 'fortran_order': False, 'shape': (3,)}}".encode()
    member = b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header + bytes(24)
    with pytest.raises(InputError):
        decode_chunk(archive_of("voltage.npy", member))


def test_a_header_that_claims_more_than_it_holds():
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 200)}
    np.lib.format.write_array_header_1_0(header, claim)
    with pytest.raises(InputError, match=r"voltage: claims shape \(1000000000, 200\)"):
        decode_chunk(archive_of("voltage.npy", header.getvalue()))


def test_a_body_that_unpacks_past_the_limit_takes_no_memory():
    body = npz(np.savez_compressed, start_sample=0, voltage=np.zeros((10_000, 200)))
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="limit is 1000000"):
        decode_chunk(body, max_bytes=1_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_spikes_past_the_limit():
    assert_same(decode_chunk(encode_chunk(CHUNK), max_spikes=2), CHUNK)
    with pytest.raises(TooLargeError, match="holds 2 spikes and the limit is 1"):
        decode_chunk(encode_chunk(CHUNK), max_spikes=1)


def test_objects_are_never_unpickled():
    with pytest.raises(InputError, match="voltage: holds Python objects"):
        decode_chunk(npz(start_sample=0, voltage=np.array([[{}]])))


def test_a_misspelt_key_does_not_lose_spikes():
    fields = {"start_sample": 0, "sample_count": 9}
    assert decode_chunk(npz(**fields, comment="ignored")).sample_count == 9
    with pytest.raises(InputError, match="did you mean spike_times_s"):
        decode_chunk(npz(**fields, spike_times=[0.1], units=[1]))


def test_json_null_is_a_missing_value():
    chunk = decode_json_chunk(b'{"start_sample": 3, "voltage": [[1, null], [2.5, 4]]}')
    assert_same(chunk, Chunk(3, [[1, np.nan], [2.5, 4]]))


def test_json_text_cannot_swell_in_memory():
    fields = {"start_sample": 0, "sample_count": 1, "spike_units": ["x" * 10**5] + ["a"] * 10**5}
    with pytest.raises(TooLargeError, match="spike_units"):
        decode_json_chunk(json.dumps(fields).encode())


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("k"), inner),
    max_leaves=6,
)


@settings(max_examples=400)
@given(st.sampled_from(sorted(vars(CHUNK))), json_values)
def test_any_json_value_gives_a_chunk_or_names_a_field(name, value):
    valid = {"start_sample": 0, "voltage": [[1.0]], "spike_times_s": [0.0], "spike_units": [0]}
    try:
        chunk = decode_json_chunk(json.dumps(valid | {name: value}).encode())
    except InputError as error:
        assert error.field in vars(CHUNK)
    else:
        assert_same(decode_chunk(encode_chunk(chunk)), chunk)
