"""Links from spikes alone: what must be found, and what must not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from scipy.stats import poisson as poisson_law

from synshift.connectivity import ConnectivitySettings, Evidence, reconstruct
from synshift.connectivity.statistics.null import normal_deviate
from synshift.recording import ArrayRecording
from synshift.scoring import average_precision, matthews
from synshift.spec import StreamSpec
from testbed.spike_trains import CASES
from tests.core.connectivity.trains import excite, inhibit, poisson, recording_of, signed_links

STRICT = ConnectivitySettings(false_discovery_rate=0.001)


def links_of(trains, duration_s, **options):
    return signed_links(reconstruct(recording_of(trains, duration_s, **options), settings=STRICT))


@pytest.mark.parametrize("clock_hz", [None, 1000, 1024, 2000, 30_000])
def test_signs_delays_and_weights_on_any_clock(clock_hz):
    random = np.random.default_rng(0)
    trains = poisson(random, 8, 15, 400)
    excite(random, trains, 0, 1, 0.1, 0.002)
    excite(random, trains, 2, 3, 0.1, 0.022)
    inhibit(random, trains, 4, 5, 0.8, 0.003)
    found = reconstruct(recording_of(trains, 400, clock_hz=clock_hz), settings=STRICT)
    assert signed_links(found) == {(0, 1, 1), (2, 3, 1), (4, 5, -1)}
    at = ([0, 2, 4], [1, 3, 5])
    np.testing.assert_allclose(found.delay_s[at], [0.002, 0.022, 0.003], atol=0.0011)
    np.testing.assert_allclose(found.weight[at], [0.1, 0.1, -0.8 * 15 * 0.004], rtol=0.35)
    assert (found.evidence[at] == Evidence.SPIKES).all()


@pytest.mark.parametrize("spread_s", [0, 0.001, 0.005])
@pytest.mark.parametrize("units", [2, 8])
def test_a_towering_peak_leaves_no_trough_beside_it_and_no_link_back(units, spread_s):
    random = np.random.default_rng(1)
    trains = poisson(random, units, 20, 600)
    excite(random, trains, 0, 1, 0.9, 0.002, spread_s)
    assert links_of(trains, 600) == {(0, 1, 1)}


@pytest.mark.parametrize("delay_s", [0.00002, 0.001, 0.008])
def test_links_in_both_directions(delay_s):
    random = np.random.default_rng(2)
    trains = poisson(random, 2, 20, 300)
    excite(random, trains, 0, 1, 0.06, delay_s, min(delay_s, 0.001))
    excite(random, trains, 1, 0, 0.06, delay_s, min(delay_s, 0.001))
    assert links_of(trains, 300) == {(0, 1, 1), (1, 0, 1)}


def test_chains_and_forks_are_not_links():
    random = np.random.default_rng(3)
    trains = poisson(random, 6, 10, 900)
    links = [(0, 1, 0.002), (1, 2, 0.003), (3, 4, 0.002), (3, 5, 0.006)]
    for pre, post, delay_s in links:
        excite(random, trains, pre, post, 0.3, delay_s)
    assert links_of(trains, 900) == {(pre, post, 1) for pre, post, _ in links}


def test_the_echo_of_a_burst_is_not_a_link_back():
    random = np.random.default_rng(4)
    trains = poisson(random, 2, 8, 900)
    excite(random, trains, 0, 0, 0.7, 0.006)
    excite(random, trains, 0, 1, 0.3, 0.002)
    assert links_of(trains, 900) == {(0, 1, 1)}


@pytest.mark.parametrize("jitter_s", [0, 0.0003, 0.001, 0.005])
def test_synchrony_is_not_a_link(jitter_s):
    random = np.random.default_rng(5)
    *own, shared = poisson(random, 4, 8, 900)
    trains = [np.append(t, abs(random.normal(shared[::3], jitter_s))) for t in own]
    assert links_of(trains, 900) == set()


def test_a_sorters_dead_time_is_no_link_and_hides_none():
    random = np.random.default_rng(6)
    trains = poisson(random, 3, 25, 600)
    excite(random, trains, 0, 1, 0.03, 0.0015)
    everyone = np.sort(np.concatenate(trains))
    lost = everyone[1:][np.diff(everyone) < 0.001]
    assert links_of([np.setdiff1d(train, lost) for train in trains], 600) == {(0, 1, 1)}


def test_delays_outside_the_range_are_not_looked_for():
    random = np.random.default_rng(7)
    trains = poisson(random, 4, 15, 300)
    excite(random, trains, 0, 1, 0.1, 0.002)
    excite(random, trains, 2, 3, 0.1, 0.02)
    for limit, expected in (
        ({"max_delay_s": 0.005}, (0, 1, 1)),
        ({"min_delay_s": 0.01}, (2, 3, 1)),
    ):
        found = reconstruct(recording_of(trains, 300), settings=STRICT.model_copy(update=limit))
        assert signed_links(found) == {expected}


@pytest.mark.parametrize(
    "name", ["strong slow modulation", "theta and gamma", "bursting units", "long delays, whole ms"]
)
def test_p_values_hold_without_links(name):
    case = replace(CASES[name], units=40, density=0, duration_s=100, rate_hz=10)
    found = reconstruct(
        case.record(seed=8)[0], settings=ConnectivitySettings(false_discovery_rate=0.01)
    )
    assert not found.connected.any()
    assert np.mean(found.p_value < 0.01) < 0.02


@pytest.mark.parametrize(
    ("mean", "count"), [(0.02, 3), (0.5, 8), (5, 25), (30, 5), (10, 0), (1000, 1200)]
)
def test_tails_are_right_for_low_counts(mean, count):
    z = normal_deviate(np.float32((count - mean) / mean**0.5), np.float32(mean**-0.5))
    exact = poisson_law.sf(count - 1, mean) if count > mean else poisson_law.cdf(count, mean)
    assert 0.6 < norm.sf(abs(z)) / exact < 5


@pytest.mark.parametrize(("name", "peer"), [("spycon20", 0.895), ("izhikevich100", 0.991)])
def test_public_sets_beat_the_peers(shared_data, name, peer):
    with np.load(shared_data / "ground-truth" / f"{name}.npz") as data:
        spec, truth = StreamSpec(sample_rate_hz=10_000, channels=0), data["true_weight"]
        found = reconstruct(ArrayRecording(spec, None, data["spike_times_s"], data["spike_units"]))
    assert average_precision(found.score, truth) > peer
    assert matthews(found.connected, truth) > 0.81
    assert (found.score * truth)[found.connected].min() >= 0
