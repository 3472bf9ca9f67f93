import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift import InputError, StreamSpec
from synshift.recording import ArrayRecording

SPEC = StreamSpec(sample_rate_hz=100, channels=1)
VOLTAGE = np.arange(200.0)[:, None]
TIMES_S = [0.0, 0.3, 1.0, 5.5, 6.0]
GAPPED = ArrayRecording(SPEC, VOLTAGE, TIMES_S, [0] * 5, stretches=[(0, 100), (500, 600)])


@given(st.integers(1, 150))
def test_chunks_hold_everything_once(samples):
    chunks = list(GAPPED.chunks(samples))
    for chunk in chunks:
        SPEC.check(chunk)
    np.testing.assert_array_equal(np.concatenate([c.voltage for c in chunks]), VOLTAGE)
    assert np.concatenate([c.spike_times_s for c in chunks]).tolist() == TIMES_S


def test_voltage_is_read_on_the_clock_and_never_across_a_gap():
    assert GAPPED.voltage(550, 551).item() == 150
    with pytest.raises(InputError, match="not recorded in one stretch"):
        GAPPED.voltage(90, 510)


def test_spikes_alone_end_with_the_last_spike():
    spec = StreamSpec(sample_rate_hz=30_000, channels=0)
    recording = ArrayRecording(spec, None, [2_160_000_000 / 30_000], ["a"])
    assert recording.span == (0, 2_160_000_001)
