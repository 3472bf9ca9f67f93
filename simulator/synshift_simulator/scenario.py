"""A scenario: everything that determines a simulated recording."""

import tomllib
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from synshift.clock import bins_before, whole_bins
from synshift.errors import InputError
from synshift.formats.decoding import read_text
from synshift.model import Model
from synshift_simulator.changes import (
    MAX_SIGMA,
    Change,
    DriveModulation,
    DriveStep,
    Reweight,
    WiringChange,
)
from synshift_simulator.models import EXCITATORY_SHARE, STEP_S, STEPS_PER_S, ModelName

_MAX_SYNAPSES = 2**31 - 1  # Synapses are indexed by int32.
_MAX_DURATION_S = 1e7  # A step's number must fit the 40 bits that the random numbers give it.


def step_at(time_s: float) -> int:
    """The first step at or after a time."""
    return bins_before(time_s, STEP_S)


class Scenario(Model):
    """A balanced network, what happens to it, and how it is recorded.

    The defaults are the paper's network: 3200 excitatory and 800 inhibitory neurons.
    """

    model: ModelName = "lif"
    duration_s: float = Field(gt=0, le=_MAX_DURATION_S)
    sample_rate_hz: float = Field(default=10_000.0, ge=1)
    seed: int = Field(default=0, ge=0)
    neurons: int = Field(default=4000, ge=10, le=_MAX_SYNAPSES)
    """The first four fifths are excitatory."""
    in_degree: int = Field(default=40, ge=1)
    """K: each neuron has this many excitatory inputs, and as many inhibitory ones."""
    recorded: int | tuple[int, ...] = 200
    """How many neurons to record, chosen at random; or which. Unit i is the i-th of them."""
    changes: tuple[Change, ...] = ()
    weight_sigma: float = Field(default=0.0, ge=0, le=MAX_SIGMA)
    """The standard deviation of the initial weights, over their mean."""
    delay_s: float = Field(default=STEP_S, ge=0, le=0.05)
    """From a spike to its arrival: a whole number of steps of 0.02 ms, and at least one."""
    rise_s: float = Field(default=0.0, ge=0, le=0.01)
    """The time constant with which each input flows into the membrane; 0 for a jump."""
    noise: float = Field(default=0.0, ge=0, le=1e6)
    """The standard deviation of white measurement noise, in the voltage's unit."""
    morris_lecar_kick: Literal["equation", "authors"] = "equation"
    """By the paper's equation a kick is divided by the capacitance; in its authors' code, not."""
    settle_s: float = Field(default=0.2, ge=0, le=_MAX_DURATION_S)
    """How long the network runs before time 0, to forget its initial state."""

    @classmethod
    def from_toml(cls, path: str | PathLike[str], **overrides: Any) -> Self:
        """Read a file whose keys are these fields, with one `[[changes]]` table a change."""
        try:
            fields = tomllib.loads(read_text(Path(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError("scenario", f"{path} is not TOML: {error}") from error
        return cls.model_validate(fields | overrides)

    @property
    def excitatory(self) -> int:
        """The number of excitatory neurons."""
        return round(self.neurons * EXCITATORY_SHARE)

    @property
    def synapses(self) -> int:
        """The number of synapses in the whole network."""
        return 2 * self.in_degree * self.neurons

    @property
    def channels(self) -> int:
        """The number of recorded neurons."""
        return self.recorded if isinstance(self.recorded, int) else len(self.recorded)

    @property
    def wiring_changes(self) -> list[WiringChange]:
        """The changes that end a segment, in order of time."""
        changes = [change for change in self.changes if isinstance(change, WiringChange)]
        return sorted(changes, key=lambda change: change.at_s)

    @property
    def drive_steps(self) -> list[DriveStep]:
        """The steps of the external input, in order of time."""
        steps = [change for change in self.changes if isinstance(change, DriveStep)]
        return sorted(steps, key=lambda change: change.at_s)

    def random(self, purpose: str) -> np.random.Generator:
        """A generator for one purpose alone, so that no setting disturbs another's draws."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        inhibitory = self.neurons - self.excitatory
        if self.in_degree >= inhibitory:
            raise InputError(
                "in_degree",
                f"is {self.in_degree}, but of {self.neurons} neurons only {inhibitory} are "
                f"inhibitory; use at most {inhibitory - 1}, or more neurons",
            )
        if self.synapses > _MAX_SYNAPSES:
            raise InputError(
                "neurons", f"these make {self.synapses} synapses; the limit is {_MAX_SYNAPSES}"
            )
        if self.morris_lecar_kick != "equation" and self.model != "morris-lecar":
            raise InputError("morris_lecar_kick", f"does not apply to the {self.model} model")
        whole_bins(self.delay_s, STEP_S, "delay_s")
        return self

    @model_validator(mode="after")
    def _check_recording(self) -> Self:
        if self.sample_rate_hz > STEPS_PER_S:
            raise InputError(
                "sample_rate_hz",
                f"is {self.sample_rate_hz:g}, but the simulation takes {STEPS_PER_S} steps a "
                "second; use at most that",
            )
        if not 1 <= self.channels <= self.neurons:
            raise InputError(
                "recorded", f"asks for {self.channels} of {self.neurons} neurons; record 1 to all"
            )
        if not isinstance(self.recorded, int):
            _check_indices(self.recorded, self.neurons, "recorded", "neurons")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        for change in self.changes:
            if change.at_s >= self.duration_s:
                raise InputError(
                    "changes",
                    f"one is at {change.at_s:g} s, but the recording ends at "
                    f"{self.duration_s:g} s; move it, or record for longer",
                )
        return self

    @model_validator(mode="after")
    def _check_drive(self) -> Self:
        if sum(isinstance(change, DriveModulation) for change in self.changes) > 1:
            raise InputError("changes", "the drive is modulated twice; keep one modulation")
        for first, second in pairwise(self.drive_steps):
            if step_at(first.at_s) == step_at(second.at_s):
                raise InputError("changes", f"the drive steps twice at {first.at_s:g} s; keep one")
        return self

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        uneven = self.weight_sigma > 0
        for change in self.wiring_changes:
            self._check_wiring_change(change)
            if isinstance(change, Reweight) and not (uneven := uneven or change.sigma > 0):
                raise InputError("sigma", "is 0, as the weights' already is, so nothing changes")
        for first, second in pairwise(self.wiring_changes):
            if step_at(second.at_s) < max(
                step_at(first.at_s + first.over_s), step_at(first.at_s) + 1
            ):
                raise InputError(
                    "changes",
                    f"the wiring changes at {first.at_s:g} s and {second.at_s:g} s overlap; "
                    "start each after the last has ended",
                )
        return self

    def _check_wiring_change(self, change: WiringChange) -> None:
        if change.units is not None:
            _check_indices(change.units, self.channels, "units", "recorded units")
        synapses = 2 * self.in_degree * (len(change.units or ()) or self.neurons)
        if round(change.fraction * synapses) == 0:
            raise InputError(
                "fraction", f"{change.fraction:g} of {synapses} synapses is none; raise it"
            )
        if change.over_s > self.duration_s or (
            step_at(change.at_s + change.over_s) > step_at(self.duration_s)
        ):
            raise InputError(
                "over_s",
                f"the change at {change.at_s:g} s lasts {change.over_s:g} s, past the recording's "
                f"end at {self.duration_s:g} s; shorten it, or record for longer",
            )


def _check_indices(indices: tuple[int, ...], count: int, field: str, things: str) -> None:
    if outside := [index for index in indices if not 0 <= index < count]:
        raise InputError(field, f"holds {outside[0]}, but the {things} are 0 to {count - 1}")
    if len(set(indices)) != len(indices):
        raise InputError(field, f"names one of the {things} twice; name each once")
