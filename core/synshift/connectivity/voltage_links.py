"""The verdict of the voltage on every pair, from the channels that can be trusted."""

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.detours import Convolution, through_others
from synshift.connectivity.judge import Verdict
from synshift.connectivity.result import Profiles
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spike_links import SpikeLinks
from synshift.connectivity.trial import Trial, sure_links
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
# That takes this many links in the spikes, and this share of as many as the voltage shows.
_FEWEST_TO_CONFIRM = 3
_WITNESS_SHARE = 0.2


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
        self.own, foreign = self._ownership()
        """[units]: those whose channel rises before their spikes, as their membrane must."""
        self.used: Bools = scanner.live_units & ~foreign
        """[units]: those whose channel counts."""
        trial = Trial(scanner.scan, scanner.delays_s, self.tested, _COMMON_INPUT)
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

    def _ownership(self) -> tuple[Bools, Bools]:
        """[units] twice: the channel is plainly the unit's own; it is plainly another unit's."""
        scanner, root = self._scanner, np.sqrt(self._spike_counts)
        own, foreign = np.zeros((2, len(root)), bool)
        for unit in np.flatnonzero(scanner.live_units):
            rise, deviation = scanner.contrast(unit, (scanner.lags_s[1:] < 0).astype(float))
            lead = rise / deviation
            own[unit] = lead[unit] * root[unit] > _LEAD_Z
            rival = (lead * root).argmax()
            # In a network that fires in volleys, the voltage rises before everyone's spikes.
            usual = np.abs(np.delete(lead, rival)).max(
                initial=0, where=np.delete(root, rival) > _LEAD_Z
            )
            plain = lead[rival] * root[rival] > _LEAD_Z and lead[rival] > _OWNER_LEAD
            foreign[unit] = not own[unit] and rival != unit and plain and lead[rival] > 2 * usual
        return own, foreign

    def _agrees(self, pairs: Bools, spikes: SpikeLinks) -> bool:
        """Whether the voltage finds links among these pairs, and those that the spikes find."""
        found = np.count_nonzero(sure_links(self.verdict, pairs))
        known = pairs & sure_links(spikes.verdict, spikes.tested)
        same_sign = self.verdict.weight[known] * spikes.verdict.weight[known] > 0
        confirmed = same_sign & (self.verdict.p_value[known] < 0.05)
        too_few = len(confirmed) < max(_FEWEST_TO_CONFIRM, _WITNESS_SHARE * found)
        return found > 0 and (too_few or confirmed.mean() >= _CONFIRMED_SHARE)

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
