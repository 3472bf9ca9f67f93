"""Balanced spiking networks whose wiring changes, recorded as chunks, with the truth apart."""

from synshift_simulator.changes import DriveModulation, DriveStep, Reweight, Rewire
from synshift_simulator.scenario import Scenario
from synshift_simulator.simulation import Simulation
from synshift_simulator.truth import Truth

__all__ = ["DriveModulation", "DriveStep", "Reweight", "Rewire", "Scenario", "Simulation", "Truth"]
