"""The ways in which a lab measures a network, each with its own faults."""

from typing import Annotated

from pydantic import Field

from synshift_simulator.measurement.imaging import VoltageImaging
from synshift_simulator.measurement.patch import PatchClamp
from synshift_simulator.measurement.sorting import SpikeSorting

Measurement = Annotated[PatchClamp | VoltageImaging | SpikeSorting, Field(discriminator="kind")]

__all__ = ["Measurement", "PatchClamp", "SpikeSorting", "VoltageImaging"]
