"""Small recordings whose wiring is known by construction."""

import numpy as np
from scipy.signal import lfilter

from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec


def poisson(random, units, rate_hz, duration_s):
    counts = random.poisson(rate_hz * duration_s, units)
    return [np.sort(random.uniform(0, duration_s, count)) for count in counts]


def excite(random, trains, pre, post, chance, delay_s, spread_s=0.001):
    """Add a spike of `post` after a share of those of `pre`."""
    causes = trains[pre][random.random(len(trains[pre])) < chance]
    evoked = causes + delay_s + random.uniform(0, spread_s, len(causes))
    trains[post] = np.sort(np.concatenate((trains[post], evoked)))


def inhibit(random, trains, pre, post, chance, delay_s, spread_s=0.004):
    """Remove a share of the spikes of `post` that come soon after one of `pre`."""
    starts, stops = (
        np.searchsorted(trains[pre], trains[post] - lag_s)
        for lag_s in (delay_s + spread_s, delay_s)
    )
    trains[post] = trains[post][(starts == stops) | (random.random(len(starts)) >= chance)]


def recording_of(trains, duration_s, voltage=None, *, clock_hz=None, ids=None, **spec):
    """With `clock_hz`, times are rounded to that clock."""
    times_s = np.concatenate(trains)
    if clock_hz:
        times_s = np.round(times_s * clock_hz) / clock_hz
    units = np.repeat(range(len(trains)) if ids is None else ids, [len(t) for t in trains])
    channels = 0 if voltage is None else voltage.shape[1]
    spec = StreamSpec(**{"sample_rate_hz": 10_000, "channels": channels} | spec)
    stretch = (0, round(duration_s * spec.sample_rate_hz))
    return ArrayRecording(spec, voltage, times_s, units, [stretch])


def membrane(random, trains, weights, duration_s, rate_hz=10_000, delay_s=0.0, rise_s=0.0):
    """[samples, units]: each unit's leaky sum of its inputs and of noise, with no spikes."""
    samples = round(duration_s * rate_hz)
    inputs = random.normal(0, 5 / np.sqrt(rate_hz), (samples, weights.shape[1]))
    for pre, train in enumerate(trains):
        arrivals = ((train + delay_s) * rate_hz).astype(int) + 1
        kicks = np.bincount(arrivals, minlength=samples)[:samples]
        if rise_s:
            kept = np.exp(-1 / (rise_s * rate_hz))
            kicks = lfilter([1 - kept], [1, -kept], kicks)
        inputs += np.outer(kicks, weights[pre])
    return lfilter([1], [1, -np.exp(-1 / (0.02 * rate_hz))], inputs, axis=0)


def signed_links(connectivity):
    return {(link.pre, link.post, int(np.sign(link.weight))) for link in connectivity.links()}
