import re

import numpy as np
import pytest
from pydantic import ValidationError

from synshift import Chunk, InputError, StreamSpec

VOLTAGE = np.zeros((100, 2))
SPEC = StreamSpec(sample_rate_hz=1000, channels=2)


def test_spikes_are_sorted_and_repeats_dropped():
    chunk = Chunk(0, VOLTAGE, [0.03, 0.01, 0.03, 0.03], np.array([[2.0], [7], [2], [1]]))
    assert chunk.spike_times_s.tolist() == [0.01, 0.03, 0.03]
    assert chunk.spike_units.tolist() == [7, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, VOLTAGE), "start_sample: is -1"),
        ((0.5, VOLTAGE), "start_sample: is 0.5"),
        ((0,), "voltage: is missing"),
        ((0, np.zeros(5)), r"voltage: has shape \(5,\)"),
        ((0, [[1], [1, 2]]), "voltage: is not a regular array"),
        ((0, [["a"]]), "voltage: has type"),
        ((0, VOLTAGE, [np.nan], [0]), "spike_times_s: holds 1 NaN"),
        ((0, VOLTAGE, [0.1, -1], [0, 0]), "negative value.*-1 at index 1"),
        ((0, VOLTAGE, [0.1]), "spike_units: is missing"),
        ((0, VOLTAGE, [0.1], [0, 1]), "2 ids for 1 spike times"),
        ((0, VOLTAGE, [0.1], [0.5]), "spike_units: holds 0.5"),
        ((0, VOLTAGE, None, None, 99), "sample_count: is 99"),
    ],
)
def test_a_bad_chunk_names_its_fault(arguments, message):
    with pytest.raises(InputError, match=message):
        Chunk(*arguments)


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (Chunk(0, VOLTAGE.T), "transpose it"),
        (Chunk(0, sample_count=5), "missing from a stream of 2 channels"),
        (Chunk(0, VOLTAGE, [50], [0]), "not samples or milliseconds"),
        (Chunk(1000, VOLTAGE, [0.05], [0]), "raise spike_delay_s"),
    ],
)
def test_a_chunk_must_fit_its_stream(chunk, message):
    with pytest.raises(InputError, match=message):
        SPEC.check(chunk)


def test_spikes_may_trail_by_the_declared_delay_and_no_more():
    spec = StreamSpec(sample_rate_hz=1000, channels=2, spike_delay_s=0.5)
    spec.check(Chunk(1000, VOLTAGE, [0.5, 1.1], [0, 0]))
    with pytest.raises(InputError, match="is before its chunk"):
        spec.check(Chunk(1000, VOLTAGE, [0.498], [0]))


@pytest.mark.parametrize("known", [1, 5000])
def test_declared_units_are_the_only_ones(known):
    spec = StreamSpec(sample_rate_hz=1000, channels=2, unit_ids=np.array([3, 9]))
    times_s = np.linspace(0, 0.09, known + 1)
    spec.check(Chunk(0, VOLTAGE, times_s, [3] * known + [9]))
    with pytest.raises(InputError, match="holds 4"):
        spec.check(Chunk(0, VOLTAGE, times_s, [3] * known + [4]))


def test_channels_belong_to_units_by_number_unless_told():
    assert SPEC.channels_of(np.array([1, 5])).tolist() == [1, -1]
    spec = StreamSpec(sample_rate_hz=1000, channels=2, channel_units=(None, "b"))
    assert spec.channels_of(np.array(["a", "b"])).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channel_units": (1,)}, "channel_units: has 1 entries for 2 channels"),
        ({"unit_ids": (1, 1)}, "unit_ids: names a unit twice"),
        ({"unit_ids": (1, "a")}, "unit_ids: numbers and text are mixed"),
        ({"voltage_gain": 0}, "voltage_gain: .*greater than 0; got 0"),
    ],
)
def test_a_bad_spec_names_its_fault(fields, message):
    with pytest.raises(ValidationError) as caught:
        StreamSpec(sample_rate_hz=1000, channels=2, **fields)
    assert re.match(message, str(InputError.from_validation(caught.value)))
