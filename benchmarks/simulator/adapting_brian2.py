"""A network that shares no code and no constant with synshift's simulator, rewired once.

    .venv-peers/bin/python -P benchmarks/simulator/adapting_brian2.py OUT.npz [--seed N]

Its neurons are adaptive exponential integrate-and-fire units with conductance synapses. Each
spike uses up a share of its neuron's transmitter, which recovers slowly (short-term depression).
The neurons lie on a sheet whose edges meet, near ones connect more often, and delays grow with
distance. The recorded cells are drawn from one field of view. At the change, every synapse is
drawn again by the same rule.

synshift reads the file as it is, and `Truth.load` reads its true weights, in nS.
"""

import argparse
import tempfile
from pathlib import Path

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, mV, nS, pA, pF

NEURONS, EXCITATORY, RECORDED = 2000, 1600, 100
IN_FIELD_OF_VIEW = 500
REACH_MM = (0.25, 0.18)  # of the excitatory and the inhibitory axons, on a sheet of 1 mm
PEAK_PROBABILITY = (0.25, 0.6)
MEAN_WEIGHT_NS = np.array([[1.0, 1.3], [2.3, 2.3]])  # [pre, post], excitatory first
DRIVE_HZ, DRIVE_NS = 1050, 1.2
SAMPLE_RATE_HZ = 10_000
SETTLE_S = 1.0
NOISE_MV = 0.2

# A spike sets the voltage to its peak, from which it falls back during the refractory period.
EQUATIONS = """
dv/dt = int(not_refractory) * current / capacitance + repolarising : volt
repolarising = int(not not_refractory) * (-60*mV - v) / (0.4*ms) : volt / second
current = 10*nS * (-67*mV - v + upstroke) - g_e * v + g_i * (-75*mV - v) - adaptation : amp
upstroke = 1.5*mV * exp(clip((v - threshold) / (1.5*mV), -20, 10)) : volt
dadaptation/dt = (coupling * (v + 67*mV) - adaptation) / (200*ms) : amp
dg_e/dt = (rising_e - g_e) / (0.5*ms) : siemens
drising_e/dt = -rising_e / (4*ms) : siemens
dg_i/dt = (rising_i - g_i) / (0.8*ms) : siemens
drising_i/dt = -rising_i / (9*ms) : siemens
dresources/dt = (1 - resources) / (300*ms) : 1
released : 1
use : 1 (constant)
capacitance : farad (constant)
threshold : volt (constant)
coupling : siemens (constant)
increment : amp (constant)
"""
RESET = "v = 25*mV; adaptation += increment; released = resources; resources *= 1 - use"


def draw_neurons(random):
    group = b2.NeuronGroup(
        NEURONS, EQUATIONS, "euler", threshold="v > -35*mV", reset=RESET, refractory=3 * ms
    )
    excitatory = np.arange(NEURONS) < EXCITATORY
    group.capacitance = np.where(excitatory, 180, 110) * random.uniform(0.8, 1.2, NEURONS) * pF
    group.threshold = random.normal(-52, 1.2, NEURONS) * mV
    group.coupling = np.where(excitatory, 2, 0) * nS
    group.increment = np.where(excitatory, 30, 4) * pA
    group.use = np.where(excitatory, 0.35, 0.15)
    group.v = random.uniform(-67, -54, NEURONS) * mV
    group.resources = 0.7
    return group


def draw_weights(distance_mm, random):
    """[pre, post] in nS, lognormal, and 0 where there is no synapse."""
    kind = (np.arange(NEURONS) >= EXCITATORY).astype(int)
    reach_mm, peak = np.take(REACH_MM, kind)[:, None], np.take(PEAK_PROBABILITY, kind)[:, None]
    linked = random.random(distance_mm.shape) < peak * np.exp(-0.5 * (distance_mm / reach_mm) ** 2)
    np.fill_diagonal(linked, False)
    spread = random.lognormal(-0.5 * 0.7**2, 0.7, linked.shape)
    return linked * spread * MEAN_WEIGHT_NS[np.ix_(kind, kind)]


def connect(group, weights, distance_mm):
    """The excitatory synapses and the inhibitory ones."""
    pre, post = np.nonzero(weights)
    pathways = []
    for target, chosen in (("rising_e", pre < EXCITATORY), ("rising_i", pre >= EXCITATORY)):
        on_pre = f"{target}_post += weight * released_pre"
        synapses = b2.Synapses(group, group, "weight : siemens (constant)", on_pre=on_pre)
        pairs = pre[chosen], post[chosen]
        synapses.connect(i=pairs[0], j=pairs[1])
        synapses.weight = weights[pairs] * nS
        synapses.delay = (0.6 + distance_mm[pairs] / 0.2) * ms  # 0.2 mm a millisecond
        pathways.append(synapses)
    return pathways


def simulate(seed, duration_s, change_s, folder):
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j1"]
    b2.defaultclock.dt = b2.second / SAMPLE_RATE_HZ
    b2.seed(seed)
    random = np.random.default_rng(seed)
    places_mm = random.random((NEURONS, 2))
    apart_mm = np.abs(places_mm[:, None] - places_mm)
    distance_mm = np.linalg.norm(np.minimum(apart_mm, 1 - apart_mm), axis=2)
    in_view = np.argsort(distance_mm[0])[:IN_FIELD_OF_VIEW]
    recorded = np.sort(random.choice(in_view, RECORDED, replace=False))
    group = draw_neurons(random)
    weights = [draw_weights(distance_mm, random) for _ in range(2)]
    before, after = (connect(group, each, distance_mm) for each in weights)
    drive = b2.PoissonInput(group, "rising_e", 100, DRIVE_HZ / 100 * Hz, DRIVE_NS * nS)
    spikes, voltage = b2.SpikeMonitor(group), b2.StateMonitor(group, "v", recorded, when="end")
    network = b2.Network(group, drive, *before, *after, spikes, voltage)
    for rewired, length_s in ((False, SETTLE_S + change_s), (True, duration_s - change_s)):
        for synapses in before + after:
            synapses.active = (synapses in after) == rewired
        network.run(length_s * b2.second)
    b2.device.build(directory=folder, with_output=False)

    first = round(SETTLE_S * SAMPLE_RATE_HZ)
    samples = np.rint(spikes.t_[:] * SAMPLE_RATE_HZ) - first
    neurons = spikes.i[:]
    rates_hz = np.bincount(neurons[samples >= 0], minlength=NEURONS) / duration_s
    print(f"E {rates_hz[:EXCITATORY].mean():.1f} Hz, I {rates_hz[EXCITATORY:].mean():.1f} Hz")
    kept = (samples >= 0) & np.isin(neurons, recorded)
    millivolts = np.ascontiguousarray(voltage.v_.T[first:], np.float32) * 1000
    millivolts += NOISE_MV * random.standard_normal(millivolts.shape, np.float32)
    signs = np.where(recorded < EXCITATORY, 1, -1)[:, None]
    return {
        "voltage": millivolts,
        "sample_rate_hz": SAMPLE_RATE_HZ,
        "spike_times_s": samples[kept] / SAMPLE_RATE_HZ,
        "spike_units": np.searchsorted(recorded, neurons[kept]),
        "true_changes_s": [change_s],
        "true_weights": [signs * each[np.ix_(recorded, recorded)] for each in weights],
        "true_excitatory": recorded < EXCITATORY,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the .npz file to write")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=40.0, help="in seconds")
    parser.add_argument("--change-at", type=float, default=32.0, help="in seconds")
    given = parser.parse_args()
    if not 0 < given.change_at < given.duration:
        parser.error("--change-at must lie within the duration")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(given.out, **simulate(given.seed, given.duration, given.change_at, folder))


if __name__ == "__main__":
    main()
