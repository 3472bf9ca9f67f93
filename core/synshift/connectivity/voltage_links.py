"""The verdict of the voltage on every pair, from the channels that can be trusted."""

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.detours import Convolution, through_others
from synshift.connectivity.judge import Verdict
from synshift.connectivity.result import Profiles
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spike_links import SpikeLinks
from synshift.connectivity.trial import Trial
from synshift.connectivity.voltage_evidence import VoltageEvidence
from synshift.connectivity.voltage_scan import VoltageScanner
from synshift.spec import StreamSpec

# Input shared with the pre-synaptic unit mimics a few percent of a typical link, at its very lag.
_COMMON_INPUT = 0.05
# A neuron depolarises before it fires. A lead this many deviations high is no chance.
_LEAD_Z = 4.0
# A channel is another unit's if it rises this much before each of that unit's spikes, in
# deviations of the noise: far more than shared input achieves.
_OWNER_LEAD = 0.4
# Voltage is set aside unless it shows this share of the sure links that the spikes show.
_CONFIRMED_SHARE = 0.3
_FEWEST_TO_CONFIRM = 3
_SURE_BY_CHANCE = 0.05


class VoltageLinks:
    """Judges each pair whose post has a channel that shows its synaptic input."""

    def __init__(
        self,
        evidence: VoltageEvidence,
        spec: StreamSpec,
        settings: ConnectivitySettings,
        spikes: SpikeLinks,
    ) -> None:
        self._spike_counts = evidence.spike_counts
        self._scanner = scanner = VoltageScanner(evidence, spec, settings)
        self.recorded: Bools = scanner.channels >= 0
        """[units]: those with a channel."""
        self.own, foreign = self._ownership(self.recorded & scanner.alive[scanner.channels])
        """[units]: those whose channel rises before their spikes, as their membrane must."""
        self.used: Bools = self.recorded & scanner.alive[scanner.channels] & ~foreign
        """[units]: those whose channel counts."""
        trial = Trial(scanner.scan, scanner.shares, self.tested, _COMMON_INPUT)
        self.verdict: Verdict = trial.verdict
        pre, post, sure = trial.suspects()
        if sure.any():
            trial.retry(pre, post, self._explained(pre, post, sure, spikes))
            self.verdict.weight[...] *= scanner.unit_weight
            self.verdict.weight_error[...] *= scanner.unit_weight
        for group in (self.own, ~self.own):
            if not self._agrees(self.tested & group, spikes):
                self.used &= ~group

    @property
    def tested(self) -> Bools:
        """[pre, post]"""
        return np.outer(self._spike_counts > 0, self.used) & ~np.eye(len(self.used), dtype=bool)

    def delays_s(self) -> Floats:
        """[pre, post]"""
        return self._scanner.delays_s[self.verdict.template]

    def profiles(self, pre: Ints, post: Ints) -> Profiles:
        """The mean voltage of these pairs, from its value just before the effect can begin."""
        scanner = self._scanner
        rises = scanner.rises(pre, post) * scanner.scale[scanner.channels[post], None]
        values = np.cumsum(np.pad(rises, ((0, 0), (1, 0))), axis=1)
        values -= values[:, scanner.lags_s < 0][:, -2, None]
        return Profiles(np.column_stack((pre, post)), scanner.lags_s, values, np.zeros_like(values))

    def _ownership(self, alive: Bools) -> tuple[Bools, Bools]:
        """[units] twice: the channel is plainly the unit's own; it is plainly another unit's."""
        scanner, units = self._scanner, np.arange(len(alive))
        own, foreign = np.zeros((2, len(alive)), bool)
        before = scanner.lags_s[1:] < 0
        for unit in units[alive]:
            noise = np.sqrt(scanner.covariance(scanner.channels[unit])[before][:, before].sum())
            lead = scanner.rises(units, np.full_like(units, unit))[:, before].sum(axis=1) / noise
            z = lead * np.sqrt(self._spike_counts)
            own[unit] = z[unit] > _LEAD_Z
            foreign[unit] = not own[unit] and ((z > 2 * _LEAD_Z) & (lead > _OWNER_LEAD)).any()
        return own, foreign

    def _agrees(self, pairs: Bools, spikes: SpikeLinks) -> bool:
        """Whether the voltage finds links among these pairs, and those that the spikes find."""
        if not (self.verdict.p_value[pairs] * pairs.sum() < _SURE_BY_CHANCE).any():
            return False
        known = pairs & (spikes.verdict.p_value * spikes.tested.sum() < _SURE_BY_CHANCE)
        same_sign = self.verdict.weight[known] * spikes.verdict.weight[known] > 0
        confirmed = same_sign & (self.verdict.p_value[known] < 0.05)
        return len(confirmed) < _FEWEST_TO_CONFIRM or confirmed.mean() >= _CONFIRMED_SHARE

    def _explained(self, pre: Ints, post: Ints, sure: Bools, spikes: SpikeLinks) -> Array:
        """[pairs, lags - 1]: the rises that stronger links account for."""
        lags_s, verdict = self._scanner.lags_s, self.verdict
        widths_s = np.diff(lags_s)
        convolve = Convolution(
            spikes.scanner.axis, lags_s[:-1] + widths_s / 2, widths_s, np.ones_like(widths_s)
        )
        shapes = self._scanner.templates[verdict.template[pre, post]]
        effects = verdict.amplitude[pre, post, None] * shapes
        strength = verdict.log_bayes[pre, post]
        return through_others(pre, post, strength, sure, effects, spikes.scanner.excess, convolve)
