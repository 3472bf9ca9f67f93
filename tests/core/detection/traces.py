"""Cheap recordings with a known shared input, and a way to run a monitor over them."""

from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from synshift.chunk import Chunk
from synshift.detection import DetectorSettings
from synshift.monitor import Monitor
from synshift.spec import StreamSpec

RATE_HZ = 2000
CHANNELS = 48


def wiring(seed, channels=CHANNELS):
    """[sources, channels]: each channel hears about a tenth of the sources."""
    rng = np.random.default_rng([seed, channels])
    return (rng.random((2 * channels, channels)) < 0.1) * rng.choice([-1.0, 1.0], (2 * channels, 1))


def inputs(*stages, seed=0, rate_hz=RATE_HZ):
    """[samples, channels] of input, from stages of (seconds, weights)."""
    rng = np.random.default_rng(seed)
    shared = [rng.normal(size=(round(s * rate_hz), len(w))) @ w for s, w in stages]
    return np.vstack(shared) + rng.normal(size=(sum(map(len, shared)), shared[0].shape[1]))


def membrane(current, rate_hz=RATE_HZ):
    return lfilter([1], [1, -np.exp(-50 / rate_hz)], current, axis=0)


def trace(*stages, seed=0, rate_hz=RATE_HZ):
    return membrane(inputs(*stages, seed=seed, rate_hz=rate_hz), rate_hz)


def monitor_for(voltage, rate_hz=RATE_HZ, **settings):
    spec = StreamSpec(sample_rate_hz=rate_hz, channels=voltage.shape[1])
    return Monitor(spec, DetectorSettings(**settings))


def pieces(voltage, cuts=()):
    edges = sorted({0, len(voltage), *cuts})
    return [Chunk(start, voltage[start:stop]) for start, stop in pairwise(edges)]


def play(monitor, chunks):
    return [event for chunk in chunks for event in monitor.update(chunk)] + monitor.close()


def events_of(voltage, rate_hz=RATE_HZ, **settings):
    return play(monitor_for(voltage, rate_hz, **settings), pieces(voltage))


def only(kind, events):
    return [event for event in events if event.type == kind]


def alarms(events):
    return [event.alarm for event in only("alarm_refined", events)]
