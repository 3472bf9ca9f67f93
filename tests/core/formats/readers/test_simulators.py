"""NEST, SONATA and Brian."""

import h5py
import numpy as np
import pytest

from synshift.formats import open_recording
from tests.core.formats.common import (
    SAMPLES,
    TIMES_S,
    UNITS,
    VOLTAGE,
    all_spikes,
    assert_spikes,
    assert_voltage,
    notes,
    npz,
    refusal,
    text,
)

NEST_3 = "# NEST version: 3.10.0\n# RecordingBackendASCII version: 2\n"


def spike_rows(senders=(1, 2, 3), form="{0}\t{1:.3f}\n"):
    spikes = zip(UNITS + 1, SAMPLES, strict=True)
    return "".join(form.format(sender, ms) for sender, ms in spikes if sender in senders)


def sample_rows(senders=(1, 2, 3), form="{0}\t{1:.3f}\t7.5\t{2:.3f}\n"):
    """Each sender's samples of one synaptic delay, and then the next sender's."""
    return "".join(
        form.format(sender, ms, VOLTAGE[ms, sender - 1])
        for first in range(0, 2000, 10)
        for sender in senders
        for ms in range(first, first + 10)
    )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("spikes-7-0.dat", f"{NEST_3}sender\ttime_ms\n{spike_rows()}"),
        ("renamed.dat", f"{NEST_3}# sender\ttime_ms\n{spike_rows()}"),
        ("spikes-7-0.gdf", spike_rows(form="{0}\t{1:.3f}\t\n")),
    ],
    ids=["NEST 3", "early NEST 3", "NEST 2"],
)
def test_nest_spikes(tmp_path, name, content):
    recording = open_recording(text(tmp_path, content, name))
    assert_spikes(recording, (1, 2, 3))
    assert recording.spike_source == "simulator"


def test_nest_steps_with_precise_offsets(tmp_path):
    rows = "".join(f"{u}\t{10 * ms + 1}\t0.100\n" for u, ms in zip(UNITS, SAMPLES, strict=True))
    path = text(tmp_path, f"sender\ttime_step\ttime_offset\n{rows}", "spikes-7-0.dat")
    assert "--sample-rate" in refusal(path)
    assert_spikes(open_recording(path, sample_rate_hz=10_000))


def test_nest_writes_a_file_a_thread(tmp_path):
    for thread, senders in enumerate([(), (1, 3), (2,)]):
        text(tmp_path, f"{NEST_3}sender\ttime_ms\n{spike_rows(senders)}", f"spikes-7-{thread}.dat")
        header = f"{NEST_3}sender\ttime_ms\tI_syn_ex\tV_m\n"
        text(tmp_path, header + sample_rows(senders), f"multimeter-8-{thread}.dat")
    assert_spikes(open_recording(tmp_path / "spikes-7-0.dat"), (1, 2, 3))
    recording = open_recording(tmp_path)
    assert_spikes(recording, (1, 2, 3))
    assert_voltage(recording)
    assert (recording.spec.channel_units, recording.spec.voltage_unit) == ((1, 2, 3), "mV")
    text(tmp_path, f"sender\ttime_ms\n{spike_rows([2])}", "second_run-7-0.dat")
    assert "second_run-7.dat, spikes-7.dat" in refusal(tmp_path)


@pytest.mark.parametrize("names", ["sender\ttime_ms", "neuron\tt_ms"])
def test_samples_of_currents_are_not_spikes(tmp_path, names):
    rows = sample_rows(form="{0}\t{1:.3f}\t{2:.3f}\t0.0\n")
    recording = open_recording(text(tmp_path, f"{names}\tI_syn_ex\tI_syn_in\n{rows}", "a.txt"))
    assert_voltage(recording)
    assert not len(recording.unit_ids)
    assert "I_syn_ex" in notes(recording)


def sonata_spikes(path, *populations):
    with h5py.File(path, "w") as file:
        for name in populations:
            file[f"spikes/{name}/timestamps"] = SAMPLES * 1.0
            file[f"spikes/{name}/node_ids"] = UNITS.astype(np.uint64)
    return path


@pytest.mark.parametrize("population", ["v1", ""])
def test_sonata_spikes_are_in_ms(tmp_path, population):
    recording = open_recording(sonata_spikes(tmp_path / "spikes.h5", population))
    assert_spikes(recording)
    assert recording.spike_source == "simulator"


@pytest.mark.parametrize(
    ("populations", "owners"), [(["v1"], (2, 0, 1)), (["lgn", "v1"], ("v1:2", "v1:0", "v1:1"))]
)
@pytest.mark.parametrize("pointers", ["index_pointer", "index_pointers"])
def test_a_sonata_report_pairs_somas_with_nodes(tmp_path, populations, owners, pointers):
    with h5py.File(tmp_path / "soma.h5", "w") as file:
        file["report/v1/data"] = np.repeat(VOLTAGE, [1, 2, 1], axis=1) + np.array([0, 0, 99, 0])
        file["report/v1/data"].attrs["units"] = "mV"
        mapping = {"node_ids": [2, 0, 1], pointers: [0, 1, 3, 4], "time": [0.0, 2000.0, 1.0]}
        file.create_group("report/v1/mapping").update(mapping)
    spikes = sonata_spikes(tmp_path / "spikes.h5", *populations)
    recording = open_recording(tmp_path / "soma.h5", spikes=spikes)
    assert_voltage(recording)
    assert recording.spec.channel_units == owners
    assert len(all_spikes(recording)[0]) == len(SAMPLES) * len(populations)


def test_sonatas_table_is_in_ms_and_keeps_populations_apart(tmp_path):
    content = "timestamps population node_ids\n" + spike_rows(form="{1:.1f} v1 {0}\n")
    assert_spikes(open_recording(text(tmp_path, content)), (1, 2, 3))
    assert "--unit-columns population,node_ids" in refusal(text(tmp_path, content + "5.0 lgn 1\n"))


def test_a_brian_monitor(tmp_path):
    recording = open_recording(npz(tmp_path, i=UNITS, t=TIMES_S))
    assert_spikes(recording)
    assert recording.spike_source == "simulator"
    assert_spikes(open_recording(npz(tmp_path, i=UNITS, t=SAMPLES), time_unit="ms"))


def test_a_current_called_i_is_no_brian_monitor(tmp_path):
    path = npz(tmp_path, v=VOLTAGE, i=np.ones(2000), t=np.arange(2000))
    assert not len(open_recording(path, time_unit="ms").unit_ids)
