"""The paper's networks in Brian2's C++ standalone mode, written from the paper's equations.

Runs among the peers: `brian2_peer.py FOLDER`. The folder holds network.npz and receives
spikes.npz. Prints the seconds that the recorded run took, without building or settling.
"""

import json
import sys
from pathlib import Path

import brian2 as b2
import numpy as np

LIF = """
dv/dt = -0.05 * v / ms : 1 (unless refractory)
threshold : 1 (constant)
"""
HODGKIN_HUXLEY = """
dv/dt = (120 * m**3 * h * (50 - v) + 36 * n**4 * (-77 - v) + 0.3 * (-54.387 - v)) / ms : 1
dm/dt = ((1 - m) / exprel(-0.1 * v - 4) - m * 4 * exp(-(v + 65) / 18)) / ms : 1
dh/dt = ((1 - h) * 0.07 * exp(-(v + 65) / 20) - h / (1 + exp(-3.5 - 0.1 * v))) / ms : 1
dn/dt = ((1 - n) * 0.1 / exprel(-0.1 * v - 5.5) - n * 0.125 * exp(-(v + 65) / 80)) / ms : 1
"""
MORRIS_LECAR = """
dv/dt = (4.4 * m * (130 - v) + 8 * w * (-84 - v) + 2 * (-60 - v)) / (20 * ms) : 1
dw/dt = (0.5 * (1 + tanh((v - 2) / 30)) - w) * cosh((v - 2) / 60) / (40 * ms) : 1
m = 0.5 * (1 + tanh((v + 1.2) / 18)) : 1 (constant over dt)
"""
EXTERNAL_KICK = {"lif": 1.0, "hh": 10.0, "morris-lecar": 200.0 / 20}


def neurons_of(model, count, excitatory):
    if model == "lif":
        group = b2.NeuronGroup(
            count, LIF, "exact", threshold="v > threshold", reset="v = 0", refractory=2 * b2.ms
        )
        group.threshold = np.where(np.arange(count) < excitatory, 1.0, 0.7)
        group.v = "0.7 * rand()"
        return group
    equations, threshold = (HODGKIN_HUXLEY, 20) if model == "hh" else (MORRIS_LECAR, 10)
    # A spike is any upward crossing. Brian2's usual `refractory="v > ..."` looks only after the
    # kicks have landed, so it misses a falling neuron that a kick lifts back over the threshold.
    crossing = f"v > {threshold} and (before <= {threshold} or kicked <= {threshold})"
    equations += "before : 1\nkicked : 1"
    group = b2.NeuronGroup(count, equations, "exponential_euler", threshold=crossing, reset="")
    group.run_regularly("before = v", when="after_thresholds")
    group.run_regularly("kicked = v", when="start")
    if model == "hh":
        group.set_states({"v": "-75 + 20 * rand()", "m": 0.053, "h": 0.596, "n": 0.318})
    else:
        group.set_states({"v": "-70 + 50 * rand()", "w": 0.015})
    return group


def main(folder):
    given = np.load(folder / "network.npz")
    model, excitatory, k = str(given["model"]), int(given["excitatory"]), int(given["in_degree"])
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
    b2.defaultclock.dt = 0.02 * b2.ms
    b2.seed(1)
    group = neurons_of(model, int(given["neurons"]), excitatory)
    synapses = b2.Synapses(group, group, "weight : 1 (constant)", on_pre="v_post += weight")
    synapses.connect(i=given["pre"], j=given["post"])
    synapses.weight = given["weight"]
    kick = EXTERNAL_KICK[model] / k**0.5
    populations = group[:excitatory], group[excitatory:]
    drives = [
        b2.PoissonInput(population, "v", k, 50 * b2.Hz, strength * kick)
        for population, strength in zip(populations, (1.0, 0.8), strict=True)
    ]
    network = b2.Network(group, synapses, *drives)
    settle = float(given["settle_s"]) * b2.second
    network.run(settle)
    spikes = b2.SpikeMonitor(group)
    network.add(spikes, b2.StateMonitor(group, "v", given["recorded"], dt=0.1 * b2.ms))
    network.run(float(given["duration_s"]) * b2.second)
    b2.device.build(directory=str(folder / "build"), with_output=False)
    np.savez(folder / "spikes.npz", times_s=(spikes.t - settle) / b2.second, units=spikes.i[:])
    print(json.dumps(b2.device._last_run_time))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
