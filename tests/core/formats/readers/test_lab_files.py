"""Phy, Neuroscope, EDF and neo's formats, and the public recordings."""

import json
import sys

import neo
import numpy as np
import pyedflib
import pytest

from synshift.errors import MissingExtraError
from synshift.formats import ReadOptions, open_recording
from synshift.formats.assembly.assemble import assemble
from synshift.formats.readers.neo_raw import read_raw
from synshift.formats.summary import summarize
from tests.core.formats.common import (
    RATE_HZ,
    SAMPLES,
    TRAINS,
    UNITS,
    VOLTAGE,
    all_spikes,
    all_voltage,
    assert_spikes,
    assert_voltage,
    notes,
    npz,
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


def test_a_sorters_samples_count_through_the_voltage_from_its_first(phy):
    path = npz(phy, voltage=VOLTAGE, time_ms=np.r_[40_000:41_100, 50_000:50_900])
    times_s, _ = all_spikes(open_recording(path, spikes=phy))
    assert times_s == pytest.approx([40.012, 40.25, 40.25, 40.731, 50, 50.38, 50.899])


def test_phy_rows_without_an_id_and_repeated_spikes(phy):
    text(phy, "cluster_id\tKSLabel\tgroup\n10\tgood\t\n\t\tgood\n", "cluster_info.tsv")
    np.save(phy / "spike_times.npy", np.append(SAMPLES, SAMPLES[:2]) * 30)
    np.save(phy / "spike_clusters.npy", np.append(UNITS, UNITS[:2]))
    recording = open_recording(phy)
    assert_spikes(recording)
    assert "2 spike(s) that repeat another" in notes(recording)


def test_phy_groups_follow_the_curator(phy):
    assert open_recording(phy, cluster_groups="good").unit_ids.tolist() == [10]
    assert open_recording(phy, cluster_groups="MUA,noise").unit_ids.tolist() == [11, 99]
    assert "the labels are: good, mua, noise" in refusal(phy, cluster_groups="great")


@pytest.mark.parametrize("line", ["", "sample_rate = 30 * 1000", "sample_rate = rate()"])
def test_a_phy_rate_that_is_no_plain_number_is_asked_for(phy, line):
    text(phy, line, "params.py")
    assert "pass --sample-rate" in refusal(phy)
    assert_spikes(open_recording(phy, sample_rate_hz=30_000), (10, 11, 12))


def test_a_rate_as_numpy_prints_it_and_whole_samples_as_floats(phy):
    text(phy, "sample_rate = np.float64(3e4)  # Hz\r\n", "params.py")
    np.save(phy / "spike_times.npy", np.append(SAMPLES * 30.0, 77))
    assert_spikes(open_recording(phy), (10, 11, 12))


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


@pytest.fixture
def edf_plus(tmp_path):
    """Two records of 1 s, as bytes, in a unit that makes a stored value its own."""
    limits = {"physical_min": -32768, "physical_max": 32767}
    headers = pyedflib.highlevel.make_signal_headers(list("abc"), "uV", RATE_HZ, **limits)
    signals = np.ascontiguousarray(VOLTAGE.T, np.int32)
    pyedflib.highlevel.write_edf(str(tmp_path / "a.edf"), signals, headers, digital=True)
    return tmp_path / "a.edf", (tmp_path / "a.edf").read_bytes()


def test_a_discontinuous_edf_with_a_micro_sign_and_no_record_count(edf_plus):
    path, content = edf_plus
    content = content[:236] + b"-1      " + content[244:]
    for old, new in (
        (b"EDF+C", b"EDF+D"),
        (b"uV      ", b"\xb5V      "),
        (b"+1\x14\x14", b"+5\x14\x14"),
    ):
        content = content.replace(old, new)
    path.write_bytes(content)
    recording = open_recording(path)
    assert recording.stretches == [(0, 1000), (5000, 6000)]
    assert recording.spec.voltage_unit == "uV"
    assert_voltage(recording)


def test_a_cut_off_edf_gives_its_whole_records_and_says_so(edf_plus):
    path, content = edf_plus
    path.write_bytes(content[:-500])
    recording = open_recording(path)
    assert_voltage(recording, VOLTAGE[:1000])
    assert "cut off: it has 1 of 2 records" in notes(recording)


def test_bdf_keeps_its_24_bits(tmp_path):
    limits = dict.fromkeys(["physical_min", "digital_min"], -8_000_000)
    limits |= dict.fromkeys(["physical_max", "digital_max"], 8_000_000)
    headers = pyedflib.highlevel.make_signal_headers(list("abc"), "uV", RATE_HZ, **limits)
    signals = np.ascontiguousarray(VOLTAGE.T, np.int32) * 1000
    pyedflib.highlevel.write_edf(str(tmp_path / "a.bdf"), signals, headers, digital=True)
    assert_voltage(open_recording(tmp_path / "a.bdf"), signals.T)


@pytest.mark.parametrize("entry", ["", "Record Node 1/experiment1/recording1/structure.oebin"])
def test_an_open_ephys_folder(tmp_path, entry):
    folder = tmp_path / "Record Node 1" / "experiment1" / "recording1"
    (folder / "continuous" / "probe").mkdir(parents=True)
    VOLTAGE.tofile(folder / "continuous" / "probe" / "continuous.dat")
    np.save(folder / "continuous" / "probe" / "sample_numbers.npy", np.arange(7000, 9000))
    channels = [{"channel_name": name, "bit_volts": 0.195, "units": "uV"} for name in "abc"]
    stream = {
        "folder_name": "probe/",
        "sample_rate": RATE_HZ,
        "num_channels": 3,
        "channels": channels,
    }
    text(folder, json.dumps({"continuous": [stream], "events": []}), "structure.oebin")
    recording = open_recording(tmp_path / entry)
    assert recording.stretches == [(7000, 9000)]
    assert_voltage(recording, VOLTAGE * 0.195)


def test_a_raw_readers_blocks_segments_and_spikes():
    reader, options = neo.io.ExampleIO("made-up.fake"), ReadOptions()
    recording = assemble("example", read_raw(reader, options), options)
    segments = [segment for at in (0, 1) for segment in reader.read_block(at).segments]
    assert len(recording.stretches) == len(segments) == 5
    for span, segment in zip(recording.stretches, segments, strict=True):
        start_s, end_s = np.divide(span, recording.spec.sample_rate_hz)
        times_s, units = recording.spikes(start_s, end_s + 0.01)
        train = segment.spiketrains[0]
        expected = (train - segment.t_start).magnitude
        assert times_s[units == recording.unit_ids[0]] - start_s == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_a_format_that_neo_only_loads_whole(tmp_path):
    block = neo.Block()
    block.segments.append(neo.Segment())
    block.segments[0].spiketrains.extend([neo.SpikeTrain(train, 2, "s") for train in TRAINS])
    neo.io.NeoMatlabIO(str(tmp_path / "a.mat")).write_block(block)
    assert_spikes(open_recording(tmp_path / "a.mat"))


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
    [("a.nwb", "pynwb"), ("a.abf", "neo"), ("a.edf", "edfio"), ("a.h5", "h5py")],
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
    path = shared_data / "recordings" / "pair.abf"
    recording = open_recording(path)
    assert recording.stretches == [(40_001 * at, 40_001 * at + 40_000) for at in range(13)]
    assert "the signal is in pA" in notes(open_recording(path, detect_spikes=True))
    sweeps = neo.io.AxonIO(str(path)).read_block().segments
    expected = np.concatenate([sweep.analogsignals[0].magnitude for sweep in sweeps])
    np.testing.assert_allclose(all_voltage(recording), expected, rtol=1e-6)
