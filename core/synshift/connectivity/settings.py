"""What a user may choose about a reconstruction."""

from typing import Literal, Self

from pydantic import Field, model_validator

from synshift.clock import whole_bins
from synshift.errors import InputError
from synshift.model import Model


class ConnectivitySettings(Model):
    """The defaults suit any neuron model, firing rate and sample rate.

    Examples:
        Accept fewer false links, and look for short delays only.

        >>> ConnectivitySettings(false_discovery_rate=0.01, max_delay_s=0.005).max_delay_s
        0.005
    """

    tdcc_bin_s: float = Field(default=1e-4, ge=1e-6, le=0.25)
    """The bin of the paper's coefficient, `tdcc`. Nothing else depends on it."""
    tdcc_lag_s: float = Field(default=1e-4, ge=0, le=0.5)
    """The lag of `tdcc`: a whole number of bins."""
    false_discovery_rate: float = Field(default=0.05, gt=0, lt=1)
    """The share of the links in `connected` that may be false."""
    min_delay_s: float = Field(default=0.0, ge=0, le=0.02)
    """The shortest synaptic delay to look for."""
    max_delay_s: float = Field(default=0.025, ge=0.001, le=0.025)
    """The longest synaptic delay to look for."""
    use_voltage: bool = True
    """Use the post-synaptic voltage where there is some. Otherwise spikes alone decide."""
    dale_prior: bool | None = None
    """Expect all links of a unit to share one sign (Dale's law), which makes the p-values of links
    with the unit's usual sign smaller and the others' larger. Unsorted electrodes break the law,
    so by default it is on unless the format says that the spikes are unsorted."""
    spike_source: Literal["auto", "sorter", "exact"] = "auto"
    """With "sorter", effects within 0.55 ms of a spike are artefacts. With "exact", as for a
    simulator, they may be links. By default the format decides, or else the correlograms."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        whole_bins(self.tdcc_lag_s, self.tdcc_bin_s, "tdcc_lag_s")
        if self.min_delay_s >= self.max_delay_s:
            raise InputError(
                "min_delay_s", f"is {self.min_delay_s:g}; give less than {self.max_delay_s:g}"
            )
        return self


DEFAULT_SETTINGS = ConnectivitySettings()
