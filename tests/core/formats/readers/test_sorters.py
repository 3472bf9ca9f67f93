"""What spike sorters and multi-electrode arrays save."""

import re

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from synshift.formats import open_recording
from tests.core.formats.common import (
    RATE_HZ,
    SAMPLES,
    TIMES_S,
    TRAINS,
    UNITS,
    VOLTAGE,
    all_spikes,
    assert_spikes,
    assert_voltage,
    axion_list,
    cell,
    notes,
    npz,
    refusal,
    text,
)

ELECTRODES = ("A1_11", "A1_12", "A1_43")


def mat(folder, **variables):
    savemat(folder / "a.mat", variables)
    return folder / "a.mat"


def suggested(message):
    """The options that a refusal tells the user to try."""
    found = re.findall(r"--(spike-times|spike-ids) ([\w/]+\w)", message)
    return {flag.replace("-", "_"): name for flag, name in reversed(found)}


@pytest.mark.parametrize("options", [{}, {"time_column": "Time (s)", "unit_columns": "3"}])
def test_axions_settings_stand_beside_its_first_spikes(tmp_path, options):
    path = axion_list(tmp_path / "a.csv", TIMES_S, np.array(ELECTRODES)[UNITS])
    recording = open_recording(path, **options)
    assert_spikes(recording, ELECTRODES)
    assert recording.spike_source == "electrodes"


def test_a_plate_is_read_a_well_at_a_time(tmp_path):
    path = axion_list(tmp_path / "a.csv", TIMES_S, np.array(["A1_11", "A10_11", "A2_11"])[UNITS])
    assert "--well as one of A1, A2, A10" in refusal(path)
    assert all_spikes(open_recording(path, well="a1"))[0] == TRAINS[0].tolist()
    assert len(open_recording(path, well="all").unit_ids) == 3
    assert "there is no 'B1'" in refusal(path, well="B1")


def test_a_plain_table_with_axions_names_keeps_its_first_columns(tmp_path):
    content = ",unit,Time (s),Electrode,Amplitude\n0,7,0.5,11,0.1\n1,9,0.75,11,0.2\n"
    assert open_recording(text(tmp_path, content)).unit_ids.tolist() == [7, 9]


def test_axions_bursts_are_not_spikes(tmp_path):
    content = "Investigator,,Time (s),Electrode,Size (spikes),Duration (s)\n,,0.5,A1_11,7,0.1\n"
    assert "list of bursts" in refusal(text(tmp_path, content))


def test_wave_clus_leaves_out_its_unassigned_cluster(tmp_path):
    rows = np.c_[np.r_[UNITS + 1, 0], np.r_[SAMPLES, 5]].astype(float)
    path = mat(tmp_path, cluster_class=rows, spikes=np.ones((8, 64)), par={"data": VOLTAGE})
    recording = open_recording(path)
    assert_spikes(recording, (1, 2, 3))
    assert "--keep-unsorted" in notes(recording)
    assert open_recording(path, keep_unsorted=True).unit_ids.tolist() == [0, 1, 2, 3]


def test_cell_explorer(tmp_path):
    spikes, ids = {"times": cell(TRAINS)}, [4.0, 5.0, 9.0]
    metrics = {"UID": ids, "spikes": spikes, "general": {"spikes": [], "data": VOLTAGE}}
    assert_spikes(open_recording(mat(tmp_path, cell_metrics=metrics)), (4, 5, 9))
    assert_spikes(open_recording(mat(tmp_path, spikes=spikes | {"UID": ids})), (4, 5, 9))
    batch = metrics | {"batchIDs": [1, 1, 2]}
    assert "several sessions" in refusal(mat(tmp_path, cell_metrics=batch))


def test_trains_end_to_end_with_a_count_for_each(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(spikes=np.concatenate(TRAINS), sCount=[3, 2, 2], names=[b"a", b"b", b"c"])
    assert_spikes(open_recording(tmp_path / "a.h5"), "abc")
    assert "adds up to 6" in refusal(npz(tmp_path, spikes=TIMES_S, sCount=[3, 3]))


@pytest.mark.parametrize(
    "variables",
    [
        {"session": {"T": SAMPLES, "label": UNITS}},
        {"who": UNITS, "when": SAMPLES, "gain": 2},
        {"stuff": cell([SAMPLES[unit == UNITS] for unit in range(3)])},
        {"data": cell([cell([SAMPLES[unit == UNITS] for unit in range(3)]), cell([[5]])])},
        {"days": cell([{"when": SAMPLES, "who": UNITS}, {"when": [1, 2], "who": [0, 0]}])},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_arrays_under_other_names_open_with_the_options_that_the_error_gives(tmp_path, variables):
    path = mat(tmp_path, **variables)
    message = refusal(path)
    assert f"Its arrays are {next(iter(variables))}" in message
    assert_spikes(open_recording(path, time_unit="ms", **suggested(message)))


def test_a_struct_of_runs_asks_which(tmp_path):
    runs = np.array([(SAMPLES + 5, UNITS), (SAMPLES, UNITS)], [("T", object), ("label", object)])
    path = mat(tmp_path, runs=runs)
    assert "holds 2 runs of 3 units" in refusal(path, time_unit="ms")
    second = {"spike_times": "runs/T/2", "spike_ids": "runs/label/2", "time_unit": "ms"}
    assert_spikes(open_recording(path, **second))
    assert "runs/T is 2 cells" in refusal(path, spike_times="runs/T/0")


def test_a_struct_of_units_is_no_struct_of_runs(tmp_path):
    rows = [(train, train * 1.37, "pyramidal") for train in TRAINS]
    units = np.array(rows, [(name, object) for name in ("times", "amplitudes", "label")])
    assert_spikes(open_recording(mat(tmp_path, spikes=units), time_unit="s"))


def test_cells_of_units_by_trials_are_not_all_units(tmp_path):
    path = mat(tmp_path, spikes=np.stack([cell(TRAINS), cell([[0.5]] * 3)], axis=1))
    assert_spikes(open_recording(path, time_unit="s", **suggested(refusal(path, time_unit="s"))))
    assert len(open_recording(path, time_unit="s", spike_times="spikes").unit_ids) == 6


@pytest.mark.parametrize("separator", ["\n", " ", ","])
def test_a_folder_with_a_file_of_times_a_unit(tmp_path, separator):
    for name, train in zip(("A02", "A03", "B01", "B02"), [*TRAINS, []], strict=True):
        text(tmp_path, separator.join(map(str, train)), f"rat 7_basal_{name}_times.txt")
    text(tmp_path, "Recorded on the second day.", "README.txt")
    assert "--time-unit" in refusal(tmp_path)
    recording = open_recording(tmp_path, time_unit="s")
    assert_spikes(recording, ("A02", "A03", "B01"))
    assert "B02" in recording.unit_ids


def test_a_peak_train_begins_with_the_length_and_not_with_a_spike(tmp_path):
    (tmp_path / "ptrain").mkdir()
    for unit in range(3):
        rows = [(2500, 0), *((sample, 33.2) for sample in SAMPLES[unit == UNITS])]
        np.savetxt(tmp_path / "ptrain" / f"ptrain_{unit}.txt", rows, "%16.7e", "")
    recording = open_recording(tmp_path, sample_rate_hz=RATE_HZ)
    assert_spikes(recording)
    assert recording.stretches == [(0, 2500)]


@pytest.mark.filterwarnings("ignore")
def test_what_spikeinterface_and_pynapple_save(tmp_path):
    core, pynapple = map(pytest.importorskip, ("spikeinterface.core", "pynapple"))
    sorting = core.NumpySorting.from_samples_and_labels([SAMPLES], [UNITS + 5], RATE_HZ)
    sorting.save(folder=tmp_path / "sorting")
    core.NpzSortingExtractor.write_sorting(sorting, tmp_path / "sorting.npz")
    trains = {unit + 5: pynapple.Ts(train) for unit, train in enumerate(TRAINS)}
    pynapple.TsGroup(trains, pynapple.IntervalSet(0, 3)).save(tmp_path / "group.npz")
    for name in ("sorting", "sorting.npz", "group.npz"):
        assert_spikes(open_recording(tmp_path / name), (5, 6, 7))


def test_a_folder_of_recordings_is_not_a_folder_of_units(tmp_path):
    for name in "ab":
        text(tmp_path, "unit,time_s\n1,0.5\n2,0.7\n", f"{name}.csv")
    assert "give the files themselves" in refusal(tmp_path)


def test_a_matrix_of_fluorescence(tmp_path):
    recording = open_recording(mat(tmp_path, dFF=VOLTAGE.T, fps=RATE_HZ), transpose=True)
    assert_voltage(recording)
    assert recording.signal_kind == "imaging"
