"""Files of named arrays: numpy's, MATLAB's, HDF5 and Zarr."""

import json
import os
import pickle

import numpy as np
import pytest
import zarr
from scipy.io import savemat

from synshift.errors import InputError
from synshift.formats import open_recording
from synshift.formats.readers import numpy_files
from tests.core.formats.common import (
    ARRAYS,
    RATE_HZ,
    SAMPLES,
    TIMES_S,
    TRAINS,
    UNITS,
    VOLTAGE,
    assert_spikes,
    assert_voltage,
    cell,
    npz,
    refusal,
)


class Trap:
    """Makes a folder if it is ever unpickled."""

    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


@pytest.fixture(params=["whole", "by range"])
def _both_ways(request, monkeypatch):
    if request.param == "by range":
        monkeypatch.setattr(numpy_files, "LAZY_FROM_BYTES", 150)


@pytest.mark.usefixtures("_both_ways")
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("voltage", [VOLTAGE, np.asfortranarray(VOLTAGE), VOLTAGE.astype(">f8")])
def test_npz_in_any_storage(tmp_path, save, voltage):
    save(tmp_path / "a.npz", **ARRAYS | {"voltage": voltage})
    recording = open_recording(tmp_path / "a.npz")
    np.testing.assert_array_equal(recording.voltage(1500, 1600), VOLTAGE[1500:1600])
    assert_voltage(recording)
    assert_spikes(recording)


def test_other_keys_are_ignored_and_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    others = dict.fromkeys(["meta", "unit_ids", "time", "fs", "units", "spikes", "v"], trap)
    recording = open_recording(npz(tmp_path, **ARRAYS, **others))
    assert_voltage(recording)
    assert_spikes(recording)
    spikes = {"spike_times_s": TIMES_S, "spike_units": UNITS}
    assert_spikes(open_recording(npz(tmp_path, **spikes, **others)))
    assert "spike_units: holds pickled" in refusal(npz(tmp_path, **ARRAYS | {"spike_units": trap}))
    np.save(tmp_path / "a.npy", trap)
    assert "pickled" in refusal(tmp_path / "a.npy")
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(trap))
    assert "no format that synshift knows" in refusal(tmp_path / "a.pkl")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"spike_times_s": TIMES_S}, "spike_units: is missing"),
        ({"spike_units": UNITS}, "spike_times_s: is missing"),
        ({"spike_times_s": [], "spike_units": []}, "not one spike"),
        ({"spike_times_s": TIMES_S, "spike_units": UNITS + 0.5}, "holds 0.5"),
        ({"spike_times_s": ["a"], "spike_units": [1]}, "give numbers"),
        (ARRAYS | {"sample_rate_hz": 0}, "sample_rate_hz: is 0"),
        (ARRAYS | {"sample_rate_hz": [1, 2]}, "give one number"),
        (ARRAYS | {"voltage": np.zeros((4, 3, 2))}, "has shape (4, 3, 2)"),
        (ARRAYS | {"voltage": np.zeros((0, 3))}, "has shape (0, 3)"),
        ({"x": 1, "y": 2}, "Its arrays are x (1 value), y (1 value)"),
    ],
)
def test_a_faulty_npz_is_refused_with_its_fault(tmp_path, arrays, message):
    assert message in refusal(npz(tmp_path, **arrays))


def test_missing_empty_and_cut_off_files(tmp_path):
    assert "does not exist" in refusal(tmp_path / "none.npz")
    path = npz(tmp_path, **ARRAYS)
    path.write_bytes(path.read_bytes()[:5000])
    assert "cut off" in refusal(path)
    path.write_bytes(b"")
    assert "is empty" in refusal(path)
    np.save(path := tmp_path / "a.npy", VOLTAGE)
    path.write_bytes(path.read_bytes()[:5000])
    assert "cut off" in refusal(path, sample_rate_hz=1)


@pytest.mark.usefixtures("_both_ways")
def test_npy_files_alone_in_pairs_and_in_a_folder(tmp_path):
    records = np.rec.fromarrays([SAMPLES, UNITS], names=["spike_samples", "spike_units"])
    for name, array in {**ARRAYS, "pairs": np.c_[UNITS, TIMES_S], "records": records}.items():
        np.save(tmp_path / f"{name}.npy", array)
    for recording in (
        open_recording(tmp_path),
        open_recording(
            tmp_path / "voltage.npy", sample_rate_hz=1000, spikes=tmp_path / "records.npy"
        ),
    ):
        assert_voltage(recording)
        assert_spikes(recording)
    assert_spikes(open_recording(tmp_path / "pairs.npy", time_unit="s"))


@pytest.mark.parametrize(
    ("variables", "options", "ids"),
    [
        (ARRAYS, {}, (0, 1, 2)),
        ({"rec": ARRAYS}, {}, (0, 1, 2)),
        ({"Vm": VOLTAGE, "Fs": RATE_HZ, "spikes": cell(TRAINS)}, {"time_unit": "s"}, (0, 1, 2)),
        (ARRAYS | {"spike_units": cell(np.array(list("abc"))[UNITS])}, {}, "abc"),
        (
            {
                "x": VOLTAGE.T,
                "t_ms": np.arange(2000),
                "spikes": {"times": cell(TRAINS), "UID": [4, 5, 9]},
            },
            {"series": "x", "transpose": True, "time_unit": "s"},
            (4, 5, 9),
        ),
    ],
)
def test_matlab_before_7_3(tmp_path, variables, options, ids):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    recording = open_recording(tmp_path / "a.mat", **options)
    assert_voltage(recording)
    assert_spikes(recording, ids)


def test_matlab_7_3_stores_transposes_and_cells_by_reference(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:

        def store(name, value, kind="double", dtype=None):
            dataset = file.create_dataset(name, data=np.atleast_2d(value).T, dtype=dtype)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset

        store("voltage", VOLTAGE, "int16")
        store("by_channel", VOLTAGE.T, "int16")
        store("sample_rate_hz", RATE_HZ)
        cells = [store(f"#refs#/{at}", train) for at, train in enumerate([*TRAINS, [0, 0]])]
        cells[-1].attrs["MATLAB_empty"] = 1
        store("spike_times_s", [item.ref for item in cells], "cell", h5py.ref_dtype)
        for day in "ab":
            store(f"#refs#/{day}/T", SAMPLES + (day == "a"))
            store(f"#refs#/{day}/label", UNITS)
        store("days", [file[f"#refs#/{day}"].ref for day in "ab"], "cell", h5py.ref_dtype)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    recording = open_recording(tmp_path / "a.mat")
    assert_voltage(recording)
    assert_spikes(recording)
    assert recording.unit_ids.tolist() == [0, 1, 2, 3]
    second = {"spike_times": "days/T/2", "spike_ids": "days/label/2", "time_unit": "ms"}
    assert_spikes(open_recording(tmp_path / "a.mat", **second))
    assert_voltage(open_recording(tmp_path / "a.mat", series="by_channel", transpose=True))


def test_plain_hdf5(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.update(ARRAYS | {"spike_units": np.array(list("abc"), object)[UNITS]})
    recording = open_recording(tmp_path / "a.h5")
    assert_voltage(recording)
    assert_spikes(recording, "abc")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("rate_at", ["array", "group", "voltage"])
def test_another_tools_zarr_group(tmp_path, zarr_format, rate_at):
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=zarr_format)
    for name, array in ARRAYS.items():
        if name != "sample_rate_hz" or rate_at == "array":
            group.create_array(name, data=np.asarray(array))
    if rate_at != "array":
        (group if rate_at == "group" else group["voltage"]).attrs["sample_rate_hz"] = RATE_HZ
    recording = open_recording(tmp_path / "a.zarr")
    assert_voltage(recording)
    assert_spikes(recording)


def test_a_bare_zarr_array_and_its_damage(tmp_path):
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=VOLTAGE, chunks=(1000, 3), zarr_format=2)
    recording = open_recording(path, sample_rate_hz=RATE_HZ)
    assert_voltage(recording)
    (path / "1.0").write_bytes(pickle.dumps(Trap(tmp_path / "sprung")))
    with pytest.raises(InputError, match=r"a\.zarr: could not be read"):
        recording.voltage(1000, 2000)
    metadata = json.loads((path / ".zarray").read_text()) | {"compressor": {"id": "pickle"}}
    (path / ".zarray").write_text(json.dumps(metadata))
    assert "pickled" in refusal(path, sample_rate_hz=RATE_HZ)
    assert not (tmp_path / "sprung").exists()
