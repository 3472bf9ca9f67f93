"""A link's post-synaptic potential in each window of time.

Each window is fitted as a reconstruction would fit it. A link keeps one template throughout, the
one that suits all windows together, so that only its size varies.
"""

from collections.abc import Iterable

import numpy as np

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.gathering import Gatherer
from synshift.connectivity.result import Connectivity
from synshift.connectivity.voltage.scan import VoltageScanner
from synshift.recording import Recording, Span

# A link's template starts within this time of its known delay, or within one sample.
_DELAY_SLACK_S = 0.0003


def track_potentials(
    recording: Recording,
    segment: Span,
    windows: Iterable[Span],
    pre: Ints,
    post: Ints,
    found: Connectivity,
) -> tuple[Floats, Floats, Ints, Floats]:
    """The potential, its standard error and the spikes of pre [pairs, windows]; and the lags."""
    spec, ids = recording.spec, recording.unit_ids.tolist()
    at = tuple([found.position(ids[unit]) for unit in units] for units in (pre, post))
    sizes: list[Array] = []
    errors: list[Array] = []
    z: Array = np.zeros(1)
    spikes, measured, scanner = [], [], None
    gatherer = Gatherer(recording, found.settings)
    firing = gatherer.spikes(segment)
    for window in windows:
        evidence = gatherer.voltage(window)
        spikes.append(np.zeros(len(pre)) if evidence is None else evidence.spike_counts[pre])
        measured.append(evidence is not None and bool(evidence.steps))
        if evidence is not None and measured[-1]:
            scanner = VoltageScanner(evidence, spec, found.settings, firing)
            fits = scanner.scan(pre, post)
            seen = (scanner.live_units[post] & (spikes[-1] > 0))[:, None]
            sizes.append(np.where(seen, fits.amplitude * fits.weight, np.nan) * scanner.unit_weight)
            z = z + seen * fits.amplitude / fits.error * np.sqrt(spikes[-1][:, None])
            # By chance, more or fewer potentials fall within post's own spikes and go unseen.
            missed = (1 / scanner.kept[scanner.channels[post]] - 1) / np.maximum(spikes[-1], 1)
            noise = fits.error * fits.weight * scanner.unit_weight
            errors.append(np.sqrt(noise.astype(float) ** 2 + missed[:, None] * sizes[-1] ** 2))
    strength, error = np.full((2, len(pre), len(spikes)), np.nan)
    counts, lags_s = np.rint(np.transpose(spikes)).astype(np.int64), np.zeros((len(pre), 2))
    if scanner is not None:
        apart_s = np.abs(scanner.delays_s - found.delay_s[at][:, None])
        near = apart_s <= apart_s.min(axis=1, keepdims=True) + _DELAY_SLACK_S
        known = np.where(near, z * np.sign(found.weight[at])[:, None], -np.inf)
        best = np.where(found.connected[at][:, None], known, np.abs(z)).argmax(axis=1)
        for target, values in ((strength, sizes), (error, errors)):
            target[:, measured] = np.transpose([each[np.arange(len(pre)), best] for each in values])
        peaks = scanner.templates[best].cumsum(axis=1).argmax(axis=1) + 1
        lags_s = np.column_stack((scanner.delays_s[best], scanner.lags_s[peaks]))
    return strength, error, counts, np.maximum.accumulate(lags_s, axis=1)
