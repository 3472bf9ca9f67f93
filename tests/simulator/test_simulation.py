import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift.errors import InputError
from synshift.formats import open_recording, write_recording
from synshift_simulator import Rewire, Simulation, Truth
from synshift_simulator.decomposition import decompose
from tests.simulator.small import MODELS, assert_same, record, small


@given(st.floats(50, 50_000), st.floats(1e-3, 0.05))
def test_at_any_rate_chunks_tile_the_recording_and_own_their_spikes(rate_hz, chunk_s):
    scenario = small(sample_rate_hz=rate_hz, duration_s=0.02, settle_s=0.005, noise=0.1)
    simulation, position = Simulation(scenario, "cpu"), 0
    for chunk in simulation.chunks(chunk_s):
        assert (chunk.start_sample, chunk.voltage.dtype) == (position, np.float32)
        samples = simulation.spec.samples_at(chunk.spike_times_s)
        assert ((position <= samples) & (samples < chunk.end_sample)).all()
        position = chunk.end_sample
    assert position == simulation.total_samples
    assert_same(record(scenario, chunk_s=chunk_s), record(scenario))


def test_a_slower_rate_samples_the_same_run():
    every_step, *spikes = record(small(sample_rate_hz=50_000))
    assert_same(record(small(sample_rate_hz=10_000)), (every_step[::5], *spikes))
    next_steps = -(-np.arange(1500) * 5 // 3)
    assert_same(record(small(sample_rate_hz=30_000)), (every_step[next_steps], *spikes))


@pytest.mark.parametrize("rate_hz", [10_000, 30_000])
def test_a_spike_shows_in_its_targets_by_the_next_sample(rate_hz):
    simulation = Simulation(small(duration_s=0.5, sample_rate_hz=rate_hz), "cpu")
    voltage, times_s, units = record(simulation.scenario)
    samples = simulation.spec.samples_at(times_s)
    rises = np.diff(voltage, axis=0, append=voltage[-1:])
    weights = simulation.truth().weights[0][units]
    inhibited = (weights < 0) & (voltage[samples] != 0)
    assert np.median(rises[samples][inhibited] / weights[inhibited]) == pytest.approx(1, abs=0.02)


def test_the_seed_decides():
    assert_same(record(small(seed=5)), record(small(seed=5)))
    assert not np.array_equal(record(small(seed=5))[0], record(small(seed=6))[0])


def test_a_change_alters_nothing_before_its_time():
    steady, changed = (record(small(changes=it))[0] for it in ((), (Rewire(at_s=0.03),)))
    assert 300 <= np.argmax((steady != changed).any(axis=1)) <= 305


def test_noise_is_added_to_the_measurement_alone():
    (clean, *spikes), (noisy, *noisy_spikes) = record(small()), record(small(noise=0.1))
    assert_same(noisy_spikes, spikes)
    assert (noisy - clean).std() == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_a_second_core_changes_nothing(model):
    scenario = small(model=model, neurons=4001)
    assert_same(record(scenario, chunk_s=0.02, second_core=True), record(scenario))


def test_an_abandoned_run_leaves_no_thread():
    chunks = Simulation(small(duration_s=100), "cpu", second_core=True).chunks()
    next(chunks)
    chunks.close()
    assert not [it for it in threading.enumerate() if it.name.startswith("synshift-simulator")]


def test_memory_does_not_grow_with_the_duration():
    def peak(duration_s):
        changes = tuple(Rewire(at_s=k / 4) for k in range(1, round(4 * duration_s)))
        tracemalloc.start()
        for _ in Simulation(small(duration_s=duration_s, changes=changes), "cpu").chunks():
            pass
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    record(small())  # Compiling is not counted.
    assert peak(8) < 1.05 * peak(1)


@pytest.mark.parametrize("chunk_s", [0, -1, float("nan")])
def test_an_impossible_chunk_is_refused_at_once(chunk_s):
    with pytest.raises(InputError, match="chunk_s"):
        Simulation(small(), "cpu").chunks(chunk_s)


def test_a_network_beyond_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 10**6}.get)
    with pytest.raises(InputError, match=r"need about \d+ GB, and this machine has 4 GB"):
        Simulation(small(neurons=10**6, in_degree=500), "cpu")


def test_an_unknown_back_end_is_refused():
    with pytest.raises(InputError, match="use auto, cpu or cuda"):
        Simulation(small(), "gpu")


@pytest.mark.parametrize("name", ["run.npz", "run.zarr"])
def test_the_truth_travels_with_a_recording_and_leaves_it_readable(tmp_path, name):
    simulation = Simulation(small(recorded=30, changes=(Rewire(at_s=0.01),)), "cpu")
    path, truth = tmp_path / name, simulation.truth()
    write_recording(path, simulation.spec, simulation.chunks())
    with pytest.raises(InputError, match="holds no truth"):
        Truth.load(path)
    truth.attach(path)
    assert_same(vars(Truth.load(path)).values(), vars(truth).values())
    assert_same([open_recording(path).voltage(0, 500)], record(simulation.scenario)[:1])


def test_the_parts_of_the_voltage_add_up_and_have_the_predicted_sizes():
    parts = decompose(small(neurons=2000, in_degree=40, duration_s=0.1, settle_s=0.1))
    rest = parts.voltage - parts.recurrent - parts.external - parts.ionic
    assert (rest.std(axis=0) < 0.3 * parts.voltage.std(axis=0)).all()
    assert parts.external.std(axis=0) == pytest.approx(parts.predicted_external, rel=0.05)
    assert parts.recurrent.std(axis=0) == pytest.approx(parts.predicted_recurrent, rel=0.15)
    assert (parts.ionic.std(axis=0) < 0.01 * parts.voltage.std(axis=0)).all()
