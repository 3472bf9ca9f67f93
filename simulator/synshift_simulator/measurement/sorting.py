"""Spike sorting: spikes alone, with a sorter's faults."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from synshift.arrays import Bools, Floats, Ints
from synshift.chunk import Chunk
from synshift.recording import SignalKind, SpikeSource
from synshift.spec import StreamSpec
from synshift_simulator.measurement.base import MeasurementBase, Randomness, SampleSource

_BLOCK_S = 0.5  # Faults are drawn for fixed blocks, so that the size of a chunk changes nothing.
_DOUBLE_SAMPLES = (2, 6)  # how far a second count follows the first


class SpikeSorting(MeasurementBase):
    """Sorted spikes on a sample clock, 30 kHz by default, and no voltage.

    Examples:
        >>> from synshift_simulator import Scenario, Simulation
        >>> scenario = Scenario(model="cortex", duration_s=1, measurement=SpikeSorting(missed=0.2))
        >>> Simulation(scenario).spec.channels
        0
    """

    default_sample_rate_hz: ClassVar[float] = 30_000.0
    default_noise: ClassVar[float] = 0.0
    signal_kind: ClassVar[SignalKind | None] = None
    spike_source: ClassVar[SpikeSource] = "sorter"

    kind: Literal["sorting"] = "sorting"
    missed: float = Field(default=0.1, ge=0, lt=1)
    """The fraction of the spikes that are not found."""
    stray_hz: float = Field(default=0.1, ge=0, le=1000)
    """The rate at which each unit gets spikes that are not its own."""
    jitter_s: float = Field(default=0.0001, ge=0, le=0.1)
    """A spike's time is off by up to this much either way."""
    shanks: int = Field(default=8, ge=1)
    """The i-th unit is on shank i modulo this."""
    dead_time_s: float = Field(default=0.0005, ge=0, le=0.1)
    """A spike is lost if it comes this soon after another on its shank."""
    doubled: float = Field(default=0.005, ge=0, le=1)
    """The fraction of the spikes that are counted again, 2 to 5 samples later: half of them in the
    same unit, and half in the next unit of the shank."""
    drifting: float = Field(default=0.1, ge=0, le=1)
    """The fraction of the units that drift away."""
    drift_s: float = Field(default=600.0, gt=0)
    """Such a unit starts to fade at a random time before this, and is gone this much later."""

    def _instrument(
        self, source: SampleSource, spec: StreamSpec, noise: float, random: Randomness
    ) -> SampleSource:
        return _Sorter(self, source, spec, random("sorting"))


class _Sorter:
    """Works with each unit's position in the sorted ids."""

    def __init__(
        self,
        settings: SpikeSorting,
        source: SampleSource,
        spec: StreamSpec,
        random: np.random.Generator,
    ) -> None:
        self.spec = spec
        self._settings, self._source, self._random = settings, source, random
        self._ids = np.unique(spec.unit_ids or ())
        units = len(self._ids)
        drifts = random.permutation(units) < round(settings.drifting * units)
        self._gone_s = np.where(drifts, settings.drift_s * random.uniform(1, 2, units), np.inf)
        self._last_on_shank_s = np.full(min(settings.shanks, units), -np.inf)
        self._samples = self._units = np.empty(0, np.int64)  # sorted, and not yet handed out
        self._sorted_until_s = 0.0
        self._sample = 0

    def take(self, samples: int) -> Chunk:
        start, rate_hz = self._sample, self.spec.sample_rate_hz
        self._sample += samples
        while self._sorted_until_s < (self._sample + 1) / rate_hz + self._settings.jitter_s:
            self._sort_block()
        due = self._samples < self._sample
        times_s, ids = self._samples[due] / rate_hz, self._ids[self._units[due]]
        self._samples, self._units = self._samples[~due], self._units[~due]
        return Chunk(start, None, times_s, ids, samples)

    def _sort_block(self) -> None:
        settings, random, source = self._settings, self._random, self._source
        true = source.take(source.spec.samples_before(_BLOCK_S))
        start_s, end_s = self._sorted_until_s, true.end_sample / source.spec.sample_rate_hz
        self._sorted_until_s = end_s
        times_s, units = true.spike_times_s, np.searchsorted(self._ids, true.spike_units)
        times_s = times_s + random.uniform(-settings.jitter_s, settings.jitter_s, len(times_s))
        strays = random.poisson(settings.stray_hz * (end_s - start_s) * len(self._ids))
        found = np.append(random.random(len(units)) >= settings.missed, np.ones(strays, bool))
        times_s = np.append(times_s, random.uniform(start_s, end_s, strays))
        units = np.append(units, random.integers(len(self._ids), size=strays))
        found &= self._outside_dead_time(times_s, units) & (times_s >= 0)
        found &= random.random(len(units)) < (self._gone_s[units] - times_s) / settings.drift_s
        samples, units = self.spec.samples_at(times_s[found]), units[found]
        again, again_units = self._count_again(samples, units)
        self._samples = np.concatenate([self._samples, samples, again])
        self._units = np.concatenate([self._units, units, again_units])

    def _outside_dead_time(self, times_s: Floats, units: Ints) -> Bools:
        clear = np.ones(len(units), bool)
        if not self._settings.dead_time_s:
            return clear
        order = np.argsort(times_s, kind="stable")
        shanks = units[order] % self._settings.shanks
        for shank in np.unique(shanks):
            spikes = order[shanks == shank]
            intervals_s = np.diff(times_s[spikes], prepend=self._last_on_shank_s[shank])
            clear[spikes] = intervals_s >= self._settings.dead_time_s
            self._last_on_shank_s[shank] = times_s[spikes[-1]]
        return clear

    def _count_again(self, samples: Ints, units: Ints) -> tuple[Ints, Ints]:
        random, shanks = self._random, self._settings.shanks
        twice = random.random(len(units)) < self._settings.doubled
        samples, units = samples[twice], units[twice]
        neighbours = np.where(units + shanks < len(self._ids), units + shanks, units % shanks)
        units = np.where(random.random(len(units)) < 0.5, units, neighbours)
        return samples + random.integers(*_DOUBLE_SAMPLES, len(units)), units
