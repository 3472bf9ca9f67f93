"""Ways to record one simulation."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.cache import cached
from benchmarks.detection import runs
from synshift import Recording, StreamSpec
from synshift.recording import ArrayRecording
from synshift_simulator import PatchClamp, Scenario, VoltageImaging


class View(NamedTuple):
    """Some cells of a noiseless recording, as a rig would measure them round a change."""

    cells: int
    noise_mv: float
    rate_hz: float
    before_s: float
    after_s: float
    is_imaged: bool = False

    @property
    def label(self) -> str:
        kind = "Imaging" if self.is_imaged else "Patch"
        rate = f"{self.rate_hz / 1000:g} kHz" if self.rate_hz >= 1000 else f"{self.rate_hz:g} Hz"
        return f"{kind}, {self.cells} cells, {self.noise_mv:g} mV at {rate}"

    def start_s(self, change_s: float) -> int:
        return max(int(change_s - self.before_s), 0)

    def measure(self, truth: Recording, change_s: float, seed: int) -> Recording:
        """The result starts at 0, which is `start_s` of the simulation."""
        start_s, rng = self.start_s(change_s), np.random.default_rng([seed, self.cells])
        stop = min(round((change_s + self.after_s) * runs.RATE_HZ), truth.span.stop)
        chosen = np.sort(rng.choice(truth.spec.channels, self.cells, replace=False))
        voltage = truth.voltage(round(start_s * runs.RATE_HZ), stop)
        times_s, units = truth.spikes(start_s, stop / runs.RATE_HZ)
        ids = np.array(truth.spec.channel_units or range(truth.spec.channels))[chosen]
        kept = np.isin(units, ids)
        spec = StreamSpec(sample_rate_hz=runs.RATE_HZ, channels=self.cells, channel_units=ids)
        part = voltage if self.cells == truth.spec.channels else voltage[:, chosen]
        cells = ArrayRecording(spec, part, times_s[kept] - start_s, units[kept])
        rig = VoltageImaging() if self.is_imaged else PatchClamp()
        return rig.measure(cells, sample_rate_hz=self.rate_hz, noise=self.noise_mv, seed=seed)


def recordings(views: Sequence[View], scenario: Scenario, change_s: float) -> Iterator[Recording]:
    """Each view of a simulation, which is run only if the cache lacks one of them."""
    truth = cache(partial(runs.simulate, scenario))
    for view in views:
        name = "-".join([runs.name_of(scenario), *(f"{value:g}" for value in view)])
        yield cached(name, lambda view=view: view.measure(truth(), change_s, scenario.seed))
