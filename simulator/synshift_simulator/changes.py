"""What can happen to a network while it is recorded."""

from typing import Annotated, Literal

from pydantic import Field

from synshift.model import Model

# Beyond these the fixed-point sums of input could overflow, long after the balance is lost.
MAX_SIGMA = 3.0
MAX_DRIVE = 20.0


class WiringChange(Model):
    """A change to some or all of the synapses."""

    at_s: float = Field(gt=0)
    over_s: float = Field(default=0.0, ge=0)
    """Spreads the change over this long: the synapses change one after another."""
    fraction: float = Field(default=1.0, gt=0, le=1)
    """The share of the synapses that change."""
    units: tuple[int, ...] | None = Field(default=None, min_length=1)
    """Confines the change to the inputs of these recorded units."""


class Rewire(WiringChange):
    """Synapses move to new presynaptic neurons of the same type, and keep their weights."""

    kind: Literal["rewire"] = "rewire"


class Reweight(WiringChange):
    """Synapses stay in place, and their weights are drawn again."""

    kind: Literal["reweight"] = "reweight"
    sigma: float = Field(ge=0, le=MAX_SIGMA)
    """The standard deviation of the new weights, over their mean."""


class DriveStep(Model):
    """The rate of the external input steps to a new level. The wiring stays."""

    kind: Literal["drive"] = "drive"
    at_s: float = Field(ge=0)
    factor: float = Field(ge=0, le=MAX_DRIVE)
    """The new rate over the initial one."""


class DriveModulation(Model):
    """From `at_s` on, the rate of the external input swings as a sine. The wiring stays."""

    kind: Literal["modulation"] = "modulation"
    at_s: float = Field(default=0.0, ge=0)
    depth: float = Field(gt=0, le=1)
    """The amplitude over the mean."""
    period_s: float = Field(ge=1e-3)


Change = Annotated[Rewire | Reweight | DriveStep | DriveModulation, Field(discriminator="kind")]
