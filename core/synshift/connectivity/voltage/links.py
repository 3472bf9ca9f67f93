"""What the voltage says about every pair, from the channels that can be trusted."""

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.result import Profiles
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.indirect import Convolution, through_others
from synshift.connectivity.spikes.links import SpikeLinks
from synshift.connectivity.statistics.empirical_bayes import PairEstimates
from synshift.connectivity.statistics.pair_tests import PairTests, certain_links
from synshift.connectivity.voltage.evidence import VoltageEvidence
from synshift.connectivity.voltage.ownership import Ownership
from synshift.connectivity.voltage.scan import VoltageScanner
from synshift.spec import StreamSpec

# A membrane that is recorded with little noise varies this many times more slowly than quickly.
_CLEAN_MEMBRANE = 25.0
# Voltage is set aside unless it shows this share of the sure links that the spikes show.
_CONFIRMED_SHARE, _SHOWN_P = 0.3, 0.05
# That takes this many links in the spikes. Against channels that are plainly their units' own, it
# also takes this share of as many links as the voltage shows.
_FEWEST_SPIKE_LINKS, _SPIKE_LINK_FRACTION = 3, 0.2


class VoltageLinks:
    """Tests each pair whose post has a channel that shows its synaptic input."""

    def __init__(
        self,
        evidence: VoltageEvidence,
        spec: StreamSpec,
        settings: ConnectivitySettings,
        spikes: SpikeLinks,
    ) -> None:
        self._spike_counts = evidence.spike_counts
        self._scanner = scanner = VoltageScanner(evidence, spec, settings, spikes.scanner.evidence)
        self.recorded: Bools = scanner.channels >= 0
        """[units]: those with a channel."""
        self.own, foreign = Ownership.of(evidence, scanner)
        """[units]: those whose channel shows their spikes."""
        self.used: Bools = scanner.live_units & ~foreign
        """[units]: those whose channel counts."""
        self.decisive: Bools = self.own & (scanner.slowness[scanner.channels] > _CLEAN_MEMBRANE)
        """[units]: those in whose voltage any synapse that could move their spikes would show."""
        tests = PairTests(scanner.scan, scanner.bank, self.tested)
        self.estimates: PairEstimates = tests.estimates
        pre, post, sure = tests.candidates()
        if sure.any():
            tests.retest(pre, post, self._explained(pre, post, sure, spikes))
        self.estimates.weight[...] *= scanner.unit_weight
        self.estimates.weight_error[...] *= scanner.unit_weight
        for own in (True, False):
            if not self._agrees(own, spikes):
                self.used &= (self.own != own) | self.decisive

    @property
    def tested(self) -> Bools:
        """[pre, post]"""
        return np.outer(self._spike_counts > 0, self.used) & ~np.eye(len(self.used), dtype=bool)

    def delays_s(self) -> Floats:
        """[pre, post]"""
        return self._scanner.delays_s[self.estimates.template]

    def profiles(self, pre: Ints, post: Ints) -> Profiles:
        """The mean voltage of these pairs, from its value just before the effect can begin."""
        scanner = self._scanner
        rises = scanner.rises(pre, post)
        rises = np.stack((rises, rises - scanner.unshared_rises(pre, post)))
        curves = np.cumsum(np.pad(rises, ((0, 0), (0, 0), (1, 0))), axis=2)
        curves -= curves[:, :, scanner.lags_s < 0][:, :, -2, None]
        curves *= scanner.scale[scanner.channels[post], None]
        return Profiles(np.column_stack((pre, post)), scanner.lags_s, *curves)

    def _agrees(self, own: bool, spikes: SpikeLinks) -> bool:
        """Whether these channels show the links that the spikes show, or else any at all."""
        pairs = self.tested & (self.own == own)
        found = int(certain_links(self.estimates, pairs).sum())
        known = pairs & certain_links(spikes.estimates, spikes.tested)
        if known.sum() < max(_FEWEST_SPIKE_LINKS, own * _SPIKE_LINK_FRACTION * found):
            return own or found > 0
        shown = np.sign(self.estimates.weight) * (self.estimates.p_value < _SHOWN_P)
        signs = np.sign(spikes.estimates.weight[known])
        # A field potential shows a unit's output on every channel, not only on its targets.
        others = pairs & ~known
        elsewhere = (shown * others).sum(axis=1) / np.maximum(others.sum(axis=1), 1)
        confirmed = signs * (shown - elsewhere[:, None])[known]
        return (own or found > 0) and float(confirmed.mean()) >= _CONFIRMED_SHARE

    def _explained(self, pre: Ints, post: Ints, sure: Bools, spikes: SpikeLinks) -> Array:
        """[pairs, lags - 1]: the rises that stronger links account for."""
        lags_s, estimates = self._scanner.lags_s, self.estimates
        widths_s = np.diff(lags_s)
        convolve = Convolution(
            spikes.scanner.axis, lags_s[:-1] + widths_s / 2, widths_s, np.ones_like(widths_s)
        )
        shapes = self._scanner.templates[estimates.template[pre, post]]
        effects = estimates.amplitude[pre, post, None] * shapes
        strength = estimates.log_bayes[pre, post]
        return through_others(pre, post, strength, sure, effects, spikes.scanner.excess, convolve)
