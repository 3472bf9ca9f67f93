import numpy as np

from synshift import Chunk, StreamSpec
from synshift_client import pieces as module
from synshift_client.pieces import pieces, unsent


def test_pieces_are_small_valid_and_add_up(monkeypatch):
    monkeypatch.setattr(module, "MAX_VOLTAGE_BYTES", 800)
    monkeypatch.setattr(module, "MAX_SPIKES", 20)
    spec = StreamSpec(sample_rate_hz=1000, channels=2, spike_delay_s=0.1)
    times_s = np.concatenate(([0.95, 2.0], np.linspace(1.5, 1.52, 90)))
    whole = Chunk(1000, np.arange(2000.0).reshape(1000, 2), times_s, np.zeros(92))
    parts = list(pieces(whole, spec))
    for part in parts:
        spec.check(part)
        assert part.voltage.nbytes <= 800
        assert len(part.spike_times_s) <= 20
    assert [part.start_sample for part in parts] == [1000] + [p.end_sample for p in parts[:-1]]
    for name in ("voltage", "spike_times_s"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


def test_resuming_repeats_only_the_last_acknowledged_chunk():
    chunks = [Chunk(start, sample_count=10) for start in (0, 10, 20)]
    for next_sample, starts in {0: [0, 10, 20], 20: [10, 20], 30: [20], 99: [20]}.items():
        assert [chunk.start_sample for chunk in unsent(chunks, next_sample)] == starts
