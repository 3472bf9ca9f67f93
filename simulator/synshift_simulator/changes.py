"""What can happen to a network while it is recorded."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from synshift.errors import InputError
from synshift.model import Model

# Beyond these the fixed-point sums of input could overflow, long after the balance is lost.
MAX_SIGMA = 3.0
MAX_DRIVE = 20.0
MAX_SCALE = 5.0


class WiringChange(Model):
    """A change to some or all of the synapses."""

    at_s: float = Field(gt=0)
    """When it begins."""
    over_s: float = Field(default=0.0, ge=0)
    """Spreads the change over this long: the synapses change one after another."""
    fraction: float = Field(default=1.0, gt=0, le=1)
    """The fraction of the synapses that change."""
    units: tuple[int, ...] | None = Field(default=None, min_length=1)
    """Confines the change to the inputs of these recorded units."""


class Rewire(WiringChange):
    """Synapses move to new presynaptic neurons of the same type, and keep their weights.

    Examples:
        >>> Rewire(at_s=30, fraction=0.1, over_s=5).kind
        'rewire'
    """

    kind: Literal["rewire"] = "rewire"


class Reweight(WiringChange):
    """Synapses stay in place, and their weights are drawn again.

    Examples:
        >>> Reweight(at_s=30, sigma=0.5).fraction
        1.0
    """

    kind: Literal["reweight"] = "reweight"
    sigma: float = Field(ge=0, le=MAX_SIGMA)
    """The standard deviation of the new weights, over their mean."""


class ScaleSynapses(WiringChange):
    """The network's excitatory or inhibitory synapses grow or shrink together, as under a drug.

    The factors are over the weights without any drug, so a later change with both at 1 is the
    washout. The input from outside the network stays as it is.

    Examples:
        >>> drug, washout = ScaleSynapses(at_s=30, excitatory=0.5), ScaleSynapses(at_s=60)
        >>> washout.excitatory
        1.0
    """

    kind: Literal["scale"] = "scale"
    excitatory: float = Field(default=1.0, ge=0, le=MAX_SCALE)
    """The factor on the weights of the excitatory synapses."""
    inhibitory: float = Field(default=1.0, ge=0, le=MAX_SCALE)
    """The factor on the weights of the inhibitory synapses."""


class DriveChange(Model):
    """A state of the network that comes from its external input. The wiring stays."""

    at_s: float = Field(default=0.0, ge=0)
    """When it begins."""
    until_s: float | None = None
    """When the state ends. By default it lasts."""

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.until_s is not None and self.until_s <= self.at_s:
            raise InputError("until_s", f"is {self.until_s:g}; it must follow at_s, {self.at_s:g}")
        return self


class DriveStep(DriveChange):
    """The rate of the external input steps to a new level. The wiring stays.

    Examples:
        >>> DriveStep(at_s=10, until_s=20, factor=1.4).kind
        'drive'
    """

    kind: Literal["drive"] = "drive"
    at_s: float = Field(ge=0)
    """When it begins."""
    factor: float = Field(ge=0, le=MAX_DRIVE)
    """The new rate over the initial one."""


class DriveModulation(DriveChange):
    """A rhythm: the rate of the external input swings as a sine. The wiring stays.

    Examples:
        >>> theta = DriveModulation(depth=0.3, period_s=1 / 8)
        >>> theta.at_s
        0.0
    """

    kind: Literal["modulation"] = "modulation"
    depth: float = Field(gt=0, le=1)
    """The amplitude over the mean."""
    period_s: float = Field(ge=1e-3)
    """The length of one cycle."""


class Stimulus(DriveChange):
    """Some neurons of the cortex network get more external input. The wiring stays.

    They are chosen at random, and every stimulus of the same `fraction` reaches the same ones.

    Examples:
        >>> Stimulus(at_s=10, until_s=12).fraction
        0.2
    """

    kind: Literal["stimulus"] = "stimulus"
    fraction: float = Field(default=0.2, gt=0, le=1)
    """The fraction of the neurons that it reaches."""
    factor: float = Field(default=4 / 3, gt=1, le=MAX_DRIVE)
    """Their rate of input over the others'."""


class UpDownStates(DriveChange):
    """The external input alternates between two levels, as in slow-wave sleep. The wiring stays.

    Examples:
        >>> UpDownStates(at_s=10, until_s=40).mean_s
        0.4
    """

    kind: Literal["up-down"] = "up-down"
    up: float = Field(default=1.1, ge=0, le=MAX_DRIVE)
    """The factor on the rate of input in an up state, which comes first."""
    down: float = Field(default=0.15, ge=0, le=MAX_DRIVE)
    """The factor in a down state."""
    mean_s: float = Field(default=0.4, ge=0.01)
    """The mean length of a state. Lengths are uniform from half of this to one and a half."""


Change = Annotated[
    Rewire | Reweight | ScaleSynapses | DriveStep | DriveModulation | Stimulus | UpDownStates,
    Field(discriminator="kind"),
]
