"""Spiking networks whose wiring changes, recorded as chunks, with the truth apart."""

from synshift_simulator.changes import (
    DriveModulation,
    DriveStep,
    Reweight,
    Rewire,
    ScaleSynapses,
    Stimulus,
    UpDownStates,
)
from synshift_simulator.cortex import Cortex
from synshift_simulator.measurement import PatchClamp, SpikeSorting, VoltageImaging
from synshift_simulator.scenario import Scenario
from synshift_simulator.simulation import Simulation
from synshift_simulator.truth import Truth

__all__ = [
    "Cortex",
    "DriveModulation",
    "DriveStep",
    "PatchClamp",
    "Reweight",
    "Rewire",
    "ScaleSynapses",
    "Scenario",
    "Simulation",
    "SpikeSorting",
    "Stimulus",
    "Truth",
    "UpDownStates",
    "VoltageImaging",
]
