import numpy as np
import pytest

from synshift.connectivity import compare, reconstruct
from synshift.errors import InputError
from tests.core.connectivity.trains import excite, membrane, poisson, recording_of


def from_voltage(seed, weights, duration_s=15):
    random = np.random.default_rng(seed)
    trains, matrix = poisson(random, 8, 15, duration_s), np.zeros((8, 8))
    for pair, weight in weights.items():
        matrix[pair] = weight
    return reconstruct(
        recording_of(trains, duration_s, membrane(random, trains, matrix, duration_s))
    )


def from_spikes(seed, chances, ids, duration_s=300):
    random = np.random.default_rng(seed)
    trains = poisson(random, len(ids), 10, duration_s)
    for (pre, post), chance in chances.items():
        excite(random, trains, ids.index(pre), ids.index(post), chance, 0.002)
    return reconstruct(recording_of(trains, duration_s, ids=ids))


def changes(before, after, rate=0.05):
    return {(link.pre, link.post): link.change for link in compare(before, after, rate)}


def test_every_kind_of_change():
    before = from_voltage(0, {(0, 1): 0.4, (1, 2): 0.4, (2, 3): -0.4, (3, 4): 0.8, (4, 5): 0.4})
    after = from_voltage(1, {(0, 1): 0.4, (6, 7): 0.4, (2, 3): -0.8, (3, 4): 0.4, (4, 5): -0.4})
    assert changes(before, after) == {
        (1, 2): "lost",
        (6, 7): "gained",
        (2, 3): "strengthened",
        (3, 4): "weakened",
        (4, 5): "reversed",
    }
    p_values = [link.p_value for link in compare(before, after)]
    assert p_values == sorted(p_values)
    assert p_values[-1] < 1e-6


def test_units_are_matched_by_id():
    before = from_spikes(2, {("b", "c"): 0.2, ("c", "d"): 0.2}, ["a", "b", "c", "d"])
    after = from_spikes(3, {("b", "c"): 0.2, ("d", "e"): 0.2}, ["b", "c", "d", "e"])
    assert changes(before, after) == {("c", "d"): "lost"}


def test_a_link_that_slips_under_the_threshold_is_not_lost():
    chances = {(unit, unit + 1): 0.02 for unit in range(0, 12, 2)}
    long, short = (from_spikes(s, chances, list(range(12)), s) for s in (900, 30))
    assert long.connected.sum() >= 6 > short.connected.sum()
    assert changes(long, short) == {}


def test_voltage_is_never_compared_with_spikes():
    only_in_voltage = from_voltage(4, {(0, 1): 0.5})
    assert only_in_voltage.connected[0, 1]
    assert changes(only_in_voltage, from_spikes(5, {}, list(range(8)))) == {}


def test_bad_input_is_named():
    numbers, text = from_spikes(6, {}, [0, 1], 5), from_spikes(6, {}, ["0", "1"], 5)
    with pytest.raises(InputError, match="unit_ids"):
        compare(numbers, text)
    with pytest.raises(InputError, match="false_discovery_rate"):
        compare(numbers, numbers, 5)


def test_spikes_alone_show_weak_links_come_and_go_and_strong_ones_change():
    units = list(range(12))
    before = from_spikes(7, {(0, 1): 0.04, (2, 3): 0.1, (4, 5): 0.3, (6, 7): 0.2}, units)
    after = from_spikes(8, {(8, 9): 0.04, (2, 3): 0.3, (4, 5): 0.1, (6, 7): 0.2}, units)
    assert changes(before, after, rate=0.005) == {
        (0, 1): "lost",
        (8, 9): "gained",
        (2, 3): "strengthened",
        (4, 5): "weakened",
    }
