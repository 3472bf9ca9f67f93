"""From evidence to a wiring diagram."""

import numpy as np
from scipy.special import expit

from synshift.arrays import Array, Bools, Floats
from synshift.blas import one_thread
from synshift.connectivity.caveats import caveats
from synshift.connectivity.result import Connectivity, Evidence
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.evidence import SpikeEvidence
from synshift.connectivity.spikes.links import SpikeLinks
from synshift.connectivity.statistics.fdr import fdr_control
from synshift.connectivity.voltage.evidence import VoltageEvidence
from synshift.connectivity.voltage.links import VoltageLinks
from synshift.spec import StreamSpec

# The odds of a link before any evidence. They set the scale of `score`, not its order.
_PRIOR_ODDS = 0.02
# How likely a real link is to leave no mark: in the spikes; in a voltage that is plainly the
# unit's own; and in one that may not be. Each bounds how much that evidence can speak against it.
_UNSEEN_IN_SPIKES = 0.2
_UNSEEN_IN_OWN_VOLTAGE = 0.002
_UNSEEN_IN_OTHER_VOLTAGE = 0.5
# Where there is voltage it gets this share of the significance level, and the spikes the rest.
_VOLTAGE_SHARE = 0.95
# The signs of the whole network count as much as this many links of the unit itself.
_DALE_PSEUDOCOUNT = 1.0
_NO_POTENTIAL_P = 0.01


@one_thread()
def infer(
    spike_evidence: SpikeEvidence,
    voltage_evidence: VoltageEvidence | None,
    spec: StreamSpec,
    unit_ids: Array,
    start_s: float,
    end_s: float,
    settings: ConnectivitySettings,
) -> Connectivity:
    """The wiring among `unit_ids` (ascending) that the evidence of a segment supports."""
    evidence = spike_evidence.for_units(unit_ids)
    spikes = SpikeLinks(evidence, settings)
    voltage = None
    if settings.use_voltage and voltage_evidence is not None and voltage_evidence.steps:
        voltage = VoltageLinks(voltage_evidence.for_units(unit_ids), spec, settings, spikes)

    log_bayes, p_value, excites, tested = _combine(spikes, voltage)
    expected = _sign_expectation(log_bayes, excites)
    certainty = np.logaddexp(0, log_bayes + np.log(expected * _PRIOR_ODDS)) / np.log(10)
    p_value = np.where(p_value < 1, np.minimum(p_value / expected, 1), 1)
    connected = fdr_control(p_value, settings.false_discovery_rate)

    source = spikes.tested.astype(np.uint8)
    values = [spikes.estimates.weight, spikes.estimates.weight_error, spikes.delays_s()]
    profiles = {}
    if voltage is not None:
        # A link that only the spikes show keeps their estimates.
        seen = voltage.tested & ~(connected & _spikes_decide(spikes, voltage))
        source[seen] = Evidence.VOLTAGE
        better = [voltage.estimates.weight, voltage.estimates.weight_error, voltage.delays_s()]
        values = [np.where(seen, *both) for both in zip(better, values, strict=True)]
        if (links := connected & seen).any():
            profiles["voltage"] = voltage.profiles(*np.nonzero(links))
    if (links := connected & (source == Evidence.SPIKES)).any():
        profiles["correlogram"] = spikes.profiles(*np.nonzero(links))
    weight, weight_error, delay_s = values
    return Connectivity(
        unit_ids=unit_ids,
        tdcc=evidence.coincidences.coefficient(),
        score=np.where(tested, np.copysign(certainty, weight), 0),
        connected=connected,
        weight=weight,
        weight_error=weight_error,
        delay_s=delay_s,
        p_value=p_value,
        evidence=source,
        transmission=spikes.estimates.weight,
        transmission_error=spikes.estimates.weight_error,
        coupling=spikes.estimates.coupling,
        coupling_error=spikes.estimates.coupling_error,
        spike_counts=evidence.spike_counts,
        start_s=start_s,
        end_s=end_s,
        settings=settings,
        warnings=caveats(evidence, voltage, spec, int(connected.sum())),
        profiles=profiles,
    )


def _combine(
    spikes: SpikeLinks, voltage: VoltageLinks | None
) -> tuple[Floats, Floats, Bools, Bools]:
    """Of all evidence: the log Bayes factor, the p-value, the sign, and whether there is any."""
    log_bayes, p_value, weight = spikes.estimates[:3]
    if voltage is None:
        return log_bayes, p_value, weight > 0, spikes.tested
    seen, estimates = voltage.tested, voltage.estimates
    unseen = np.where(voltage.own, _UNSEEN_IN_OWN_VOLTAGE, _UNSEEN_IN_OTHER_VOLTAGE)
    joint = _allowing_for_misses(estimates.log_bayes, unseen) + _allowing_for_misses(
        log_bayes, _UNSEEN_IN_SPIKES
    )
    either = np.minimum(estimates.p_value / _VOLTAGE_SHARE, p_value / (1 - _VOLTAGE_SHARE))
    return (
        np.where(seen, joint, log_bayes),
        np.where(seen, np.minimum(either, 1), p_value),
        np.where(seen & ~_spikes_decide(spikes, voltage), estimates.weight, weight) > 0,
        spikes.tested | seen,
    )


def _spikes_decide(spikes: SpikeLinks, voltage: VoltageLinks) -> Bools:
    """[pre, post]: the voltage shows next to nothing, and the spikes show more."""
    return voltage.estimates.p_value > np.maximum(spikes.estimates.p_value, _NO_POTENTIAL_P)


def _sign_expectation(log_bayes: Floats, excites: Bools) -> Floats:
    """[pre, post]: how much likelier the pair's sign is, given the other links of its pre.

    A neuron excites all its targets or inhibits them all (Dale's law), if the sorting is clean.
    """
    links = expit(log_bayes + np.log(_PRIOR_ODDS))
    links[links < 0.5] = 0
    positive = (links * excites).sum(axis=1, keepdims=True)
    total = links.sum(axis=1, keepdims=True)
    same_sign = np.where(excites, positive, total - positive) - links
    share = (positive.sum() + 1) / (total.sum() + 2)
    overall = np.where(excites, share, 1 - share)
    return (same_sign.clip(0) / overall + _DALE_PSEUDOCOUNT) / (total - links + _DALE_PSEUDOCOUNT)


def _allowing_for_misses(log_bayes: Floats, unseen: Floats | float) -> Floats:
    return np.logaddexp(np.log(unseen), np.log1p(-unseen) + log_bayes)
