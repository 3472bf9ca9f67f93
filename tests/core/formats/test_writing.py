import numpy as np
import pytest

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.formats import open_recording, write_recording
from synshift.formats.drafts import draft_folder
from synshift.spec import StreamSpec
from tests.core.formats.common import RATE_HZ, VOLTAGE, all_spikes, assert_voltage, npz

SPEC = StreamSpec(
    sample_rate_hz=RATE_HZ,
    channels=3,
    unit_ids=("a", "long", "silent"),
    channel_units=("long", None, "a"),
    channel_names=("x", "y", "z"),
    voltage_gain=0.5,
    voltage_unit="mV",
)
CHUNKS = [
    Chunk(100, VOLTAGE[:400], [0.2], ["a"]),
    Chunk(500, VOLTAGE[400:900]),
    Chunk(5000, VOLTAGE[900:], [5.5], ["long"]),
]
each_format = pytest.mark.parametrize("name", ["out.npz", "out.zarr"])


@each_format
def test_everything_comes_back(tmp_path, name):
    write_recording(tmp_path / name, SPEC, CHUNKS)
    recording = open_recording(tmp_path / name)
    assert recording.spec == SPEC
    assert recording.stretches == [(100, 1000), (5000, 6100)]
    assert_voltage(recording, VOLTAGE * 0.5)
    assert all_spikes(recording) == ([0.2, 5.5], ["a", "long"])
    part = open_recording(tmp_path / name, channels="z", start_s=5)
    assert part.spec.channel_units == ("a",)
    assert_voltage(part, VOLTAGE[900:, 2:] * 0.5)
    assert all_spikes(part) == ([5.5], ["long"])


@each_format
def test_spikes_alone_keep_their_clock_and_length(tmp_path, name):
    spec = StreamSpec(sample_rate_hz=30_000, channels=0)
    write_recording(tmp_path / name, spec, [Chunk(0, None, [0.5], [7], sample_count=90_000)])
    recording = open_recording(tmp_path / name)
    assert (recording.spec.sample_rate_hz, recording.span) == (30_000, (0, 90_000))


def test_plain_numpy_reads_the_npz(tmp_path):
    write_recording(tmp_path / "out.npz", SPEC, CHUNKS)
    with np.load(tmp_path / "out.npz") as saved:
        arrays = dict(saved)
    np.testing.assert_array_equal(arrays["voltage"], VOLTAGE, strict=True)
    assert arrays["sample_rate_hz"] == RATE_HZ
    assert arrays["spike_units"].tolist() == ["a", "long"]
    edited = npz(tmp_path, **arrays | {"voltage": np.tile(VOLTAGE, (3, 1))})
    assert open_recording(edited).stretches == [(0, 6000)]


@each_format
def test_a_failed_write_leaves_the_old_file_and_a_whole_one_replaces_it(tmp_path, name):
    write_recording(tmp_path / name, SPEC, CHUNKS)
    with pytest.raises(InputError, match="start_sample"):
        write_recording(tmp_path / name, SPEC, CHUNKS[::-1])
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert_voltage(open_recording(tmp_path / name), VOLTAGE * 0.5)
    write_recording(tmp_path / name, SPEC, CHUNKS[:1])
    assert open_recording(tmp_path / name).stretches == [(100, 500)]


def test_other_endings_and_other_peoples_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.npz or \.zarr"):
        write_recording(tmp_path / "out.csv", SPEC, CHUNKS)
    (tmp_path / "out.zarr" / "precious").mkdir(parents=True)
    with pytest.raises(InputError, match="holds something else"):
        write_recording(tmp_path / "out.zarr", SPEC, CHUNKS)


def test_a_draft_folder_has_the_permissions_of_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with draft_folder(tmp_path) as draft:
        assert draft.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert not draft.exists()
