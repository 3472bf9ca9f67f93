"""Phy, Neuroscope, EDF and neo's formats, and the public recordings."""

import sys

import numpy as np
import pyedflib
import pytest

from synshift.errors import MissingExtraError
from synshift.formats import open_recording
from synshift.formats.summary import summarize
from tests.core.formats.common import (
    RATE_HZ,
    SAMPLES,
    UNITS,
    VOLTAGE,
    all_voltage,
    assert_spikes,
    assert_voltage,
    notes,
    refusal,
    text,
)


@pytest.fixture
def phy(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.append(SAMPLES * 30, 77).astype(np.uint64)[:, None])
    np.save(tmp_path / "spike_clusters.npy", np.append(UNITS + 10, 99).astype(np.int32))
    np.save(tmp_path / "spike_templates.npy", np.zeros((8, 1), np.uint32))
    params = f"dat_path = r'C:\\my data\\a.bin'\nimport os; os.mkdir({str(tmp_path / 'ran')!r})\n"
    text(tmp_path, params + "sample_rate = 30000.\nhp_filtered = False\n", "params.py")
    text(tmp_path, "cluster_id\tKSLabel\n10\tgood\n11\tgood\n99\tgood\n", "cluster_KSLabel.tsv")
    text(tmp_path, "cluster_id\tgroup\r\n11\tmua\r\n99\tnoise\r\n", "cluster_group.tsv")
    return tmp_path


@pytest.mark.parametrize("entry", ["", "params.py", "spike_times.npy"])
def test_phy_leaves_out_noise_and_never_runs_params(phy, entry):
    recording = open_recording(phy / entry, time_unit="s")
    assert_spikes(recording, (10, 11, 12))
    assert "1 cluster(s) labelled noise" in notes(recording)
    assert not (phy / "ran").exists()


def test_phy_groups_follow_the_curator(phy):
    assert open_recording(phy, cluster_groups="good").unit_ids.tolist() == [10]
    assert open_recording(phy, cluster_groups="MUA,noise").unit_ids.tolist() == [11, 99]
    assert "the labels are: good, mua, noise" in refusal(phy, cluster_groups="great")


@pytest.mark.parametrize("line", ["", "sample_rate = 30 * 1000", "sample_rate = rate()"])
def test_a_phy_rate_that_is_no_plain_number_is_asked_for(phy, line):
    text(phy, line, "params.py")
    assert "pass --sample-rate" in refusal(phy)
    assert_spikes(open_recording(phy, sample_rate_hz=30_000), (10, 11, 12))


def test_kilosort_spikes_just_before_the_start_are_no_placeholders(phy):
    np.save(phy / "spike_times.npy", np.append(SAMPLES * 30, -3))
    recording = open_recording(phy, cluster_groups="good,mua,noise")
    assert recording.unit_ids.tolist() == [10, 11]
    assert "1 spike(s) before the first sample" in notes(recording)


@pytest.fixture
def neuroscope(tmp_path):
    xml = """<parameters><acquisitionSystem><nBits>16</nBits><nChannels>3</nChannels>
        <samplingRate>20000</samplingRate><voltageRange>65.536</voltageRange>
        <amplification>2</amplification></acquisitionSystem>
        <fieldPotentials><lfpSamplingRate>1000</lfpSamplingRate></fieldPotentials>
        <anatomicalDescription><channelGroups/></anatomicalDescription></parameters>"""
    text(tmp_path, xml, "rat.7.xml")
    VOLTAGE.tofile(tmp_path / "rat.7.lfp")
    np.savetxt(tmp_path / "rat.7.res.1", [*SAMPLES[UNITS < 2] * 20, 5, 6], "%d")
    np.savetxt(tmp_path / "rat.7.clu.1", [4, *UNITS[UNITS < 2] + 2, 0, 1], "%d")
    np.savetxt(tmp_path / "rat.7.res.2", SAMPLES[UNITS == 2] * 20, "%d")
    np.savetxt(tmp_path / "rat.7.clu.2", [1, 2, 2], "%d")
    return tmp_path


@pytest.mark.parametrize("entry", ["", "rat.7.xml", "rat.7.lfp"])
def test_neuroscope_keeps_shanks_apart_and_gives_lfp_its_own_rate(neuroscope, entry):
    recording = open_recording(neuroscope / entry)
    assert_spikes(recording, ("s1c2", "s1c3", "s2c2"))
    assert_voltage(recording, VOLTAGE * 0.5)


def test_one_neuroscope_shank_and_a_cut_off_one(neuroscope):
    assert open_recording(neuroscope / "rat.7.clu.2").unit_ids.tolist() == ["s2c2"]
    text(neuroscope, "1\n2\n", "rat.7.clu.2")
    assert "has 1 spikes but rat.7.res.2 has 2" in refusal(neuroscope)


def test_edf_with_a_gain_a_channel_and_mixed_rates(tmp_path):
    def header(label, rate, unit, low, high):
        limits = {"physical_min": low, "physical_max": high}
        limits |= {"digital_min": -2048, "digital_max": 2047}
        return pyedflib.highlevel.make_signal_header(label, unit, rate, **limits)

    headers = [
        header("pulse", 10, "bpm", 0, 200),
        header("a", RATE_HZ, "uV", -2048, 2047),
        header("b", RATE_HZ, "mV", 0, 4095),
        header("c", RATE_HZ, "uV", 4096, -4094),
    ]
    signals = [np.zeros(20, np.int32), *np.ascontiguousarray(VOLTAGE.T, np.int32)]
    path = tmp_path / "a.edf"
    pyedflib.highlevel.write_edf(str(path), signals, headers, digital=True)
    recording = open_recording(path)
    assert_voltage(recording, VOLTAGE * [1, 1000, -2] + [0, 2_048_000, 0])
    assert "could also take: 10Hz" in notes(recording)
    assert open_recording(path, channels="b").spec.voltage_unit == "mV"
    assert open_recording(path, series="10Hz").spec.channel_names == ("pulse",)


def test_another_of_neos_formats(tmp_path):
    header = """[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY
DataOrientation=MULTIPLEXED\nNumberOfChannels=3\nSamplingInterval=1000
[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=a,,0.5,µV\nCh2=b,,0.5,µV\nCh3=c,,2,µV\n"""
    text(tmp_path, "[Marker Infos]\n", "a.vmrk")
    VOLTAGE.tofile(tmp_path / "a.eeg")
    recording = open_recording(text(tmp_path, header, "a.vhdr"))
    assert_voltage(recording, VOLTAGE * [0.5, 0.5, 2])
    assert recording.spec.channel_names == ("a", "b", "c")


@pytest.mark.parametrize(
    "name", ["a.abf", "a.edf", "a.nwb", "a.mat", "a.npy", "a.h5", "a.bin", "a.xyz"]
)
def test_a_file_that_is_not_what_its_name_says_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(VOLTAGE.tobytes())
    assert name in refusal(tmp_path / name)
    assert "no format that synshift knows" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.nwb", "pynwb"), ("a.abf", "neo"), ("a.edf", "pyedflib"), ("a.h5", "h5py")],
)
def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=r"pip install .*\[files\]"):
        open_recording(text(tmp_path, "x", name))


@pytest.mark.parametrize(
    ("name", "options", "duration_s", "facts"),
    [
        ("units.nwb", {}, 1087, {"unit_ids": [6, 191, 206], "spikes": 21354, "channels": 0}),
        ("neuroscope", {}, 1200, {"units": 15, "spikes": 98794, "sample_rate_hz": 20_000}),
        ("retina.csv", {"time_unit": "s"}, 1056, {"units": 39, "spikes": 13336}),
        ("seeg.edf", {}, 20, {"channels": 98, "sample_rate_hz": 1000, "units": 0}),
        ("pair.abf", {}, 52, {"channels": 2, "sample_rate_hz": 10_000, "voltage_unit": "pA"}),
    ],
)
def test_the_public_recordings_give_their_counts(shared_data, name, options, duration_s, facts):
    summary = summarize(open_recording(shared_data / "recordings" / name, **options))
    assert round(summary["duration_s"]) == duration_s
    assert {key: summary[key] for key in facts} == facts


def test_abf_sweeps_are_apart_and_equal_to_neos(shared_data):
    import neo

    path = shared_data / "recordings" / "pair.abf"
    recording = open_recording(path)
    assert recording.stretches == [(40_001 * at, 40_001 * at + 40_000) for at in range(13)]
    sweeps = neo.io.AxonIO(str(path)).read_block().segments
    expected = np.concatenate([sweep.analogsignals[0].magnitude for sweep in sweeps])
    np.testing.assert_allclose(all_voltage(recording), expected, rtol=1e-6)
