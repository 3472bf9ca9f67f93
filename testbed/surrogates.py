"""Known changes in real spike trains, whose own wiring is not known.

Spike trains are pairs of arrays: times in seconds, and the unit of each.
"""

import numpy as np

from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

Trains = tuple[np.ndarray, np.ndarray]


def load(path):
    with np.load(path) as arrays:
        return arrays["spike_times_s"], arrays["spike_units"]


def recording_of(trains, **spec):
    return ArrayRecording(StreamSpec(sample_rate_hz=30_000, channels=0, **spec), None, *trains)


def between(trains, start_s, end_s):
    return _only(trains, (trains[0] >= start_s) & (trains[0] < end_s))


def _only(trains, kept):
    return trains[0][kept], trains[1][kept]


def _fade(trains, units, at_s, rng):
    lost = 0.5 * np.clip((trains[0] - at_s) / (trains[0].max() - at_s) * 2, 0, 1)
    return _only(trains, ~np.isin(trains[1], units) | (rng.random(len(lost)) >= lost))


def _contaminate(trains, units, at_s, rng):
    noisy = np.repeat(trains[1][np.isin(trains[1], units) & (trains[0] >= at_s)], 4)
    return np.r_[trains[0], rng.uniform(at_s, trains[0].max(), len(noisy))], np.r_[trains[1], noisy]


UNIT_FAULTS = {
    "appear": lambda t, units, at_s, _: _only(t, ~np.isin(t[1], units) | (t[0] >= at_s)),
    "vanish": lambda t, units, at_s, _: _only(t, ~np.isin(t[1], units) | (t[0] < at_s)),
    "slowly lose half of their spikes": _fade,
    "gain four false spikes for each true one": _contaminate,
}
"""What a sorter does to some units from a time on: functions of trains, units, time and rng."""


def choose_links(trains, rng, count=5, least_rate_hz=0.95):
    """Distinct pairs of units, each from a unit that fires at least about this fast."""
    times_s, units = trains
    ids, spikes = np.unique(units, return_counts=True)
    active, links = ids[spikes / np.ptp(times_s) >= least_rate_hz], []
    sources = np.resize(rng.permutation(active), count)
    while len(links) < count:
        pre, post = sources[len(links)].item(), rng.choice(ids).item()
        if pre != post and (post, pre) not in links and (pre, post) not in links:
            links.append((pre, post))
    return links


def plant(trains, links, rng, start_s=0.0, end_s=np.inf, transmission=0.1):
    """After a fraction of the pre-synaptic spikes, add a post-synaptic one 1 to 3 ms later."""
    times_s, units = trains
    parts = [trains]
    for pre, post in links:
        passed = (units == pre) & (times_s >= start_s) & (times_s < end_s)
        causes_s = times_s[passed & (rng.random(len(units)) < transmission)]
        parts.append(
            (causes_s + rng.uniform(1e-3, 3e-3, len(causes_s)), np.full(len(causes_s), post))
        )
    return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def cut(trains, rng, start_s):
    """Jitter the spikes by up to 10 ms. Rates, bursts and slow rhythms stay, and links go."""
    times_s, units = trains
    return times_s + (times_s >= start_s) * rng.uniform(-0.01, 0.01, len(times_s)), units


def decouple(trains, rng):
    """Shift every unit round the recording by its own few seconds, so that no link is left."""
    times_s, units = trains
    ids, positions = np.unique(units, return_inverse=True)
    shifts_s = 1.1 * rng.permutation(len(ids)) + rng.uniform(0, 0.05, len(ids))
    return times_s.min() + (times_s + shifts_s[positions]) % np.ptp(times_s), units
