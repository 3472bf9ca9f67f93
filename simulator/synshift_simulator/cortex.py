"""The settings of the cortex-like network.

Its neurons are leaky integrate-and-fire units with conductance synapses, in mV:

    membrane_s * dV/dt = (rest - V) + g_e * (reversal_e - V) + g_i * (reversal_i - V)

Conductances are in units of the leak. A transmitted spike adds a difference of two exponentials
whose area is the synapse's weight times its decay time.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from synshift.clock import whole_bins
from synshift.errors import InputError
from synshift.model import Model

CORTEX_STEPS_PER_S = 10_000
CORTEX_STEP_S = 1 / CORTEX_STEPS_PER_S
CORTEX_QUANTUM = 2.0**-14
"""Weights are whole multiples of this conductance, so that the order of a sum does not matter."""
MAX_WEIGHT_OVER_MEAN = 10.0

Weight = Annotated[float, Field(ge=0, le=2)]  # More could overflow the integer sums.
Voltage = Annotated[float, Field(ge=-200, le=200)]
Rise = Annotated[float, Field(ge=0, le=1)]
Decay = Annotated[float, Field(ge=CORTEX_STEP_S, le=1)]
Delay = Annotated[float, Field(ge=CORTEX_STEP_S, le=0.05)]


class Cortex(Model):
    """The neurons and synapses of `Scenario(model="cortex")`.

    Times are in seconds, voltages in mV, and weights are conductances over the leak's. The
    network's size and the spread of its weights are fields of the `Scenario`.

    Examples:
        >>> from synshift_simulator import Scenario
        >>> slow = Cortex(excitatory_decay_s=0.005, max_delay_s=0.005)
        >>> Scenario(model="cortex", duration_s=1, cortex=slow).synapses
        750000
    """

    inhibitory_in_degree: int | None = Field(default=None, ge=1)
    """Each neuron's inhibitory inputs. By default, half as many as its excitatory ones."""
    membrane_s: float = Field(default=0.02, ge=1e-3, le=1)
    """The membrane's time constant without input."""
    rest_mv: Voltage = -70.0
    """The leak's reversal potential."""
    excitatory_reversal_mv: Voltage = 0.0
    """The reversal potential of the excitatory synapses."""
    inhibitory_reversal_mv: Voltage = -80.0
    """The reversal potential of the inhibitory synapses."""
    threshold_mv: Voltage = -50.0
    """The mean threshold."""
    threshold_sd_mv: float = Field(default=1.0, ge=0, le=10)
    """The standard deviation of the threshold between neurons."""
    reset_mv: Voltage = -58.0
    """The voltage from which a neuron goes on after a spike."""
    refractory_s: float = Field(default=0.0025, ge=CORTEX_STEP_S, le=0.1)
    """The neuron is held at its reset for this long, while the record shows an action potential."""
    peak_mv: Voltage = 27.0
    """The peak of the action potential."""
    excitatory_rise_s: Rise = 0.0003
    """The time constant with which an excitatory conductance rises; 0 for a jump."""
    excitatory_decay_s: Decay = 0.003
    """The time constant with which it decays."""
    inhibitory_rise_s: Rise = 0.0005
    """The time constant with which an inhibitory conductance rises; 0 for a jump."""
    inhibitory_decay_s: Decay = 0.007
    """The time constant with which it decays."""
    e_to_e: Weight = 0.07
    """The mean weight from an excitatory neuron to an excitatory one."""
    e_to_i: Weight = 0.12
    """The mean weight from an excitatory neuron to an inhibitory one."""
    i_to_e: Weight = 0.22
    """The mean weight from an inhibitory neuron to an excitatory one."""
    i_to_i: Weight = 0.2
    """The mean weight from an inhibitory neuron to an inhibitory one."""
    min_delay_s: Delay = 0.0008
    """The shortest synaptic delay, in whole steps of 0.1 ms."""
    max_delay_s: Delay = 0.003
    """The longest. Each synapse has its own delay, uniform between the two."""
    release_probability: float = Field(default=0.8, gt=0, le=1)
    """The chance that a synapse transmits a spike."""
    drive_hz: float = Field(default=1500.0, ge=0, le=1e5)
    """The rate of each neuron's excitatory Poisson input from outside."""
    drive_weight: Weight = 0.15
    """The weight of each input from outside."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for rise in ("excitatory_rise_s", "inhibitory_rise_s"):
            decay = rise.replace("rise", "decay")
            # Any nearer, and the difference of the two exponentials is lost in rounding.
            if getattr(self, rise) > 0.99 * getattr(self, decay):
                raise InputError(rise, f"must be at least 1% below {decay}")
        if self.reset_mv >= self.threshold_mv:
            raise InputError("reset_mv", f"must be below threshold_mv, {self.threshold_mv:g}")
        if self.min_delay_s > self.max_delay_s:
            raise InputError(
                "min_delay_s", f"is {self.min_delay_s:g}, above max_delay_s, {self.max_delay_s:g}"
            )
        for field in ("min_delay_s", "max_delay_s", "refractory_s"):
            whole_bins(getattr(self, field), CORTEX_STEP_S, field)
        return self
