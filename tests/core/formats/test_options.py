import pickle

import numpy as np
import pytest

from synshift.formats import ReadOptions, Source, open_recording
from synshift.formats.opened import provenance_of
from tests.core.formats.common import (
    ARRAYS,
    RATE_HZ,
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


@pytest.fixture
def path(tmp_path):
    return npz(tmp_path, **ARRAYS)


def channels_of_units(recording):
    return recording.spec.channels_of(recording.unit_ids).tolist()


@pytest.mark.parametrize("channels", ["2,0", [2, 0], np.array([2, 0]), "2-2, 0, 2"])
def test_selected_channels_stay_with_their_units(path, channels):
    recording = open_recording(path, channels=channels)
    assert_voltage(recording, VOLTAGE[:, [2, 0]])
    assert channels_of_units(recording) == [1, -1, 0]
    assert recording.spec.channel_names == ("2", "0")
    assert provenance_of(recording).file_channels == (2, 0)


def test_selected_units_stay_with_their_channels(path):
    recording = open_recording(path, units="1-9")
    assert all_spikes(recording) == (TIMES_S[UNITS > 0].tolist(), UNITS[UNITS > 0].tolist())
    assert channels_of_units(recording) == [1, 2]


def test_a_time_range_keeps_the_files_clock_and_all_its_units(path):
    recording = open_recording(path, start_s=0.731, end_s=1.48)
    assert recording.stretches == [(731, 1480)]
    assert_voltage(recording, VOLTAGE[731:1480])
    assert all_spikes(recording) == ([0.731, 1.1], [0, 2])
    assert recording.unit_ids.tolist() == [0, 1, 2]


def test_a_time_range_may_span_a_gap(tmp_path):
    path = npz(tmp_path, voltage=VOLTAGE, time_ms=np.r_[0:1000, 5000:6000])
    recording = open_recording(path, start_s=0.9, end_s=5.2)
    assert recording.stretches == [(900, 1000), (5000, 5200)]
    assert_voltage(recording, VOLTAGE[900:1200])
    assert "nothing was recorded in that range" in refusal(path, start_s=2, end_s=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "1-3"}, "channels: there is no '1-3'; give 0 to 2"),
        ({"channels": [-1]}, "channels: there is no -1"),
        ({"channels": ""}, "channels: "),
        ({"units": "7"}, "units: there is no '7'; the units are 0, 1, 2"),
        ({"start_s": 5}, "the file runs from 0 to 2 s"),
        ({"start_s": 1, "end_s": 1}, "end_s: is 1; give a time after 1"),
        ({"sample_rate_hz": 500}, "is 500 but the file has 1000 Hz"),
        ({"channel_units": "0,1"}, "for each of 3 channels"),
        ({"channel_units": "5-7"}, "names none of the units"),
        ({"channel_units": "1,1,2"}, "names a unit twice"),
        ({"series": "lfp"}, "series: there is no 'lfp'"),
        ({"time_unit": "h"}, "time_unit: "),
        ({"encoding": "klingon"}, "'klingon' is not known"),
        ({"rate": 3}, "rate: "),
        ({"ignore_voltage": True, "channels": "0"}, "channels: needs voltage"),
    ],
)
def test_options_that_cannot_be_met_are_refused(path, options, message):
    assert message in refusal(path, **options)


def test_a_missing_rate_or_time_unit_is_asked_for(tmp_path):
    assert "pass --sample-rate" in refusal(npz(tmp_path, voltage=VOLTAGE))
    path = npz(tmp_path, spike_times=SAMPLES, spike_units=UNITS)
    assert "pass --time-unit" in refusal(path)
    assert "pass --sample-rate" in refusal(path, time_unit="samples")
    assert_spikes(open_recording(path, time_unit="samples", sample_rate_hz=RATE_HZ))
    assert_spikes(open_recording(path, time_unit="ms"))


def test_spikes_in_a_second_file_may_have_their_own_rate(tmp_path):
    rows = "".join(f"{unit},{sample * 30}\n" for unit, sample in zip(UNITS, SAMPLES, strict=True))
    spikes = text(tmp_path, "unit,sample\n" + rows)
    path = npz(tmp_path, voltage=VOLTAGE, sample_rate_hz=RATE_HZ)
    recording = open_recording(path, spikes=spikes, sample_rate_hz=30_000)
    assert_voltage(recording)
    assert_spikes(recording)
    assert "holds no spikes" in refusal(path, spikes=path)


def test_units_counted_from_one_are_not_paired_off_by_one(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"spike_units": UNITS + 1})
    recording = open_recording(path)
    assert channels_of_units(recording) == [-1, -1, -1]
    assert "--channel-units" in notes(recording)
    assert channels_of_units(open_recording(path, channel_units="1-3")) == [0, 1, 2]
    assert channels_of_units(open_recording(path, channel_units="3,none,1")) == [2, -1, 0]


@pytest.mark.parametrize("origin_s", [-3.0, 1_700_000_000.0])
def test_negative_and_calendar_times_are_counted_from_an_origin(tmp_path, origin_s):
    stamps = origin_s + np.arange(len(VOLTAGE)) / RATE_HZ
    spikes = {"spike_times_s": origin_s + TIMES_S, "spike_units": UNITS}
    recording = open_recording(npz(tmp_path, voltage=VOLTAGE, time_s=stamps, **spikes))
    assert_voltage(recording)
    for each in recording, open_recording(npz(tmp_path, **spikes)):
        assert provenance_of(each).time_origin_s == origin_s
        assert each.span.start == 0
        assert all_spikes(each)[0] == TIMES_S.tolist()


def test_one_spike_just_before_zero_is_no_placeholder(tmp_path):
    path = npz(tmp_path, spike_times_s=[-0.25, 0.5], spike_units=[0, 1])
    assert all_spikes(open_recording(path))[0] == [0.75, 1.5]


def test_faulty_voltage_offers_the_spikes_alone(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"voltage": np.zeros((4, 3, 2))})
    assert refusal(path).endswith("or pass --ignore-voltage")


def test_single_precision_times_stay_in_their_samples(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"spike_times_s": TIMES_S.astype(np.float32)})
    assert all_spikes(open_recording(path))[0] == TIMES_S.tolist()


def test_spikes_that_outlast_the_voltage_need_a_choice(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"voltage": VOLTAGE[:500]})
    assert "pass --end to take the time that both cover, or --ignore-voltage" in refusal(path)
    assert all_spikes(open_recording(path, end_s=0.5))[0] == [0.012, 0.25, 0.25]
    assert_spikes(open_recording(path, ignore_voltage=True))


def test_a_source_pickles_small(path):
    pickled = pickle.dumps(Source(path, ReadOptions(channels="1")))
    assert len(pickled) < 1000
    assert_voltage(pickle.loads(pickled).open(), VOLTAGE[:, [1]])
