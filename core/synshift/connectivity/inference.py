"""From evidence to a wiring diagram."""

import numpy as np
from scipy.special import expit

from synshift.arrays import Array, Bools, Floats
from synshift.connectivity.result import Connectivity, Evidence
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spike_evidence import SpikeEvidence
from synshift.connectivity.spike_links import SpikeLinks
from synshift.connectivity.voltage_evidence import VoltageEvidence
from synshift.connectivity.voltage_links import VoltageLinks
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
# With fewer chance coincidences a millisecond of lag, only a link that multiplies the rate shows.
_FEWEST_COINCIDENCES = 1.0
# With fewer spikes a unit, only a potential larger than the noise shows.
_FEWEST_SPIKES = 20
# The signs of the whole network count as much as this many links of the unit itself.
_DALE_DOUBT = 1.0
_NAMED_UNITS = 8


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

    log_bayes, p_value, weight, weight_error = (matrix.copy() for matrix in spikes.verdict[:4])
    delay_s, source = spikes.delays_s(), spikes.tested.astype(np.uint8)
    if voltage is not None:
        seen, verdict = voltage.tested, voltage.verdict
        unseen = np.where(voltage.own, _UNSEEN_IN_OWN_VOLTAGE, _UNSEEN_IN_OTHER_VOLTAGE)
        joint = _hedged(verdict.log_bayes, unseen) + _hedged(log_bayes, _UNSEEN_IN_SPIKES)
        log_bayes[seen] = joint[seen]
        by_voltage, by_spikes = verdict.p_value / _VOLTAGE_SHARE, p_value / (1 - _VOLTAGE_SHARE)
        p_value[seen] = np.minimum(np.minimum(by_voltage, by_spikes), 1)[seen]
        # A link that only the spikes show keeps their estimates.
        seen &= (by_voltage < 0.01) | (by_spikes >= 0.01)
        weight[seen], weight_error[seen] = verdict.weight[seen], verdict.weight_error[seen]
        delay_s[seen], source[seen] = voltage.delays_s()[seen], Evidence.VOLTAGE
        tested = spikes.tested | voltage.tested
    else:
        tested = spikes.tested

    expected = _sign_expectation(log_bayes, weight > 0)
    log_bayes += np.log(expected)
    p_value = np.where(p_value < 1, np.minimum(p_value / expected, 1), 1)
    certainty = np.logaddexp(0, log_bayes + np.log(_PRIOR_ODDS)) / np.log(10)
    connected = discoveries(p_value, settings.false_discovery_rate)
    sources = {"correlogram": (spikes, Evidence.SPIKES), "voltage": (voltage, Evidence.VOLTAGE)}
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
        transmission=spikes.verdict.weight,
        transmission_error=spikes.verdict.weight_error,
        spike_counts=evidence.spike_counts,
        start_s=start_s,
        end_s=end_s,
        settings=settings,
        warnings=_warnings(evidence, voltage, spec),
        profiles={
            kind: links.profiles(*np.nonzero(pairs))
            for kind, (links, code) in sources.items()
            if links is not None and (pairs := connected & (source == code)).any()
        },
    )


def discoveries(p_value: Floats, rate: float) -> Bools:
    """Benjamini and Hochberg's choice among the pairs of distinct units."""
    pairs = p_value.size - len(p_value)
    ordered = np.sort(p_value[p_value <= rate])
    passing = ordered[ordered * pairs <= rate * np.arange(1, len(ordered) + 1)]
    return p_value <= passing.max(initial=-1)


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
    return (same_sign.clip(0) / overall + _DALE_DOUBT) / (total - links + _DALE_DOUBT)


def _hedged(log_bayes: Floats, unseen: Floats | float) -> Floats:
    return np.logaddexp(np.log(unseen), np.log1p(-unseen) + log_bayes)


def _warnings(
    evidence: SpikeEvidence, voltage: VoltageLinks | None, spec: StreamSpec
) -> tuple[str, ...]:
    counts, duration_s = evidence.spike_counts, int(evidence.samples) / spec.sample_rate_hz
    if np.count_nonzero(counts) < 2:
        return ("Fewer than two units fired, so no link can be found.",)
    notes = []
    typical = float(np.median(counts[counts > 0]))
    if voltage is not None and voltage.used.any():
        shortfall = _FEWEST_SPIKES / typical
    else:
        shortfall = _FEWEST_COINCIDENCES / (typical**2 * 1e-3 / duration_s)
    if shortfall > 1:
        notes.append(
            f"Too short to support a claim: in {duration_s:.3g} s the typical unit fired "
            f"{typical:.0f} times, so only very strong links can show and a missing link means "
            f"little. At these rates it takes about {duration_s * shortfall:.3g} s."
        )
    if not counts.all():
        silent = _named(evidence.unit_ids[counts == 0])
        notes.append(f"No spikes from {silent}, whose outputs are therefore unknown.")
    if voltage is not None and (unused := voltage.recorded & ~voltage.used).any():
        notes.append(
            f"The voltage of {_named(evidence.unit_ids[unused])} was set aside, and spikes alone "
            "were used: it is flat, shows no synaptic input, or belongs to another unit."
        )
    return tuple(notes)


def _named(unit_ids: Array) -> str:
    names = ", ".join(f"{unit!r:.40}" for unit in unit_ids[:_NAMED_UNITS].tolist())
    more = f" and {len(unit_ids) - _NAMED_UNITS} more" if len(unit_ids) > _NAMED_UNITS else ""
    return f"unit{'s' * (len(unit_ids) > 1)} {names}{more}"
