"""The simulator's networks in Brian2's C++ standalone mode, written from their equations.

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
CORTEX = """
dv/dt = (-70 - v - g_e * v + g_i * (-80 - v)) / (20 * ms) : 1 (unless refractory)
g_e = (slow_e - fast_e) * 3 / (3 - 0.3) : 1
g_i = (slow_i - fast_i) * 7 / (7 - 0.5) : 1
dslow_e/dt = -slow_e / (3 * ms) : 1
dfast_e/dt = -fast_e / (0.3 * ms) : 1
dslow_i/dt = -slow_i / (7 * ms) : 1
dfast_i/dt = -fast_i / (0.5 * ms) : 1
threshold : 1 (constant)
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


def papers_network(given):
    model, excitatory, k = str(given["model"]), int(given["excitatory"]), int(given["in_degree"])
    b2.defaultclock.dt = 0.02 * b2.ms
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
    return group, synapses, *drives


def cortex_network(given):
    b2.defaultclock.dt = 0.1 * b2.ms
    b2.BrianLogger.suppress_name("base")  # It warns that the order of the sums may matter.
    # Brian2 counts the step of the spike in the refractory period.
    group = b2.NeuronGroup(
        int(given["neurons"]),
        CORTEX,
        "exponential_euler",
        threshold="v > threshold",
        reset="v = -58",
        refractory=2.6 * b2.ms,
    )
    group.threshold = given["thresholds"]
    group.v = "-58 + 8 * rand()"
    pathways = []
    for kind, chosen in (("e", given["weight"] > 0), ("i", given["weight"] < 0)):
        on_pre = f"sent = weight * int(rand() < 0.8); slow_{kind} += sent; fast_{kind} += sent"
        synapses = b2.Synapses(group, group, "weight : 1 (constant)", on_pre=on_pre)
        synapses.connect(i=given["pre"][chosen], j=given["post"][chosen])
        synapses.weight = np.abs(given["weight"][chosen])
        # What Brian2 delivers in one step acts from the next.
        synapses.delay = given["delay_s"][chosen] * b2.second - b2.defaultclock.dt
        pathways.append(synapses)
    drive = "outside = 0.15 * poisson(1500 * Hz * dt); slow_e += outside; fast_e += outside"
    group.run_regularly(drive)
    return group, *pathways


def main(folder):
    given = np.load(folder / "network.npz")
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j1"]
    b2.seed(1)
    group, *parts = (cortex_network if given["model"] == "cortex" else papers_network)(given)
    network = b2.Network(group, *parts)
    settle = float(given["settle_s"]) * b2.second
    network.run(settle)
    spikes = b2.SpikeMonitor(group)
    voltage = b2.StateMonitor(group, "v", given["recorded"], dt=0.1 * b2.ms)
    network.add(spikes, voltage)
    network.run(float(given["duration_s"]) * b2.second)
    b2.device.build(directory=str(folder / "build"), with_output=False)
    times_s = (spikes.t - settle) / b2.second
    np.savez(folder / "spikes.npz", times_s=times_s, units=spikes.i[:], voltage=voltage.v_)
    print(json.dumps(b2.device._last_run_time))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
