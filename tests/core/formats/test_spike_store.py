import numpy as np
import pytest

from synshift.formats.assembly import spike_store
from synshift.spikes import clean_spikes


@pytest.mark.parametrize("ids", [np.arange(5), np.array(["a", "bb", "ccc", "d", "e"])])
def test_ranges_equal_those_of_one_sorted_list_in_memory_and_beyond_it(monkeypatch, ids):
    monkeypatch.setattr(spike_store, "MOST_SPIKES_IN_MEMORY", 6000)
    random = np.random.default_rng(0)
    times_s, units = random.integers(0, 3000, 20_000) / 100, random.choice(ids, 20_000)
    store = spike_store.SpikeStore()
    for part in np.array_split(np.arange(len(times_s)), 4):
        store.add(times_s[part], units[part])
    expected = clean_spikes(times_s, units)
    for start_s, end_s in [(-1, 99), (40, 50), *np.sort(random.choice(times_s, (50, 2)))]:
        got, want = store.between(start_s, end_s), expected.between(start_s, end_s)
        assert got.times_s.tolist() == want.times_s.tolist()
        assert got.units.tolist() == want.units.tolist()
