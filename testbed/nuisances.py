"""Things that go wrong with a recording and leave the wiring alone.

Each takes the [samples, channels] voltage from the moment it begins, and alters it in place.
Sizes are in standard deviations of the voltage, so that they suit every neuron model.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from synshift.arrays import Array
from synshift.recording import ArrayRecording, Recording

Nuisance = Callable[[Array, float, np.random.Generator], None]


def _some(voltage: Array, rng: np.random.Generator, share: float = 0.2) -> Array:
    channels = voltage.shape[1]
    return rng.choice(channels, max(round(share * channels), 1), replace=False)


def _size(voltage: Array) -> float:
    return float(np.median(voltage[::50].std(axis=0)))


def bleaching(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    """Each channel's gain drifts, the worst to half."""
    fall = rng.uniform(0, 0.5, voltage.shape[1]).astype(np.float32)
    voltage *= 1 - np.linspace(0, 1, len(voltage), dtype=np.float32)[:, None] * fall


def gain_steps(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    voltage *= rng.uniform(0.5, 2, voltage.shape[1])


def dead_channels(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    voltage[:, _some(voltage, rng)] = 0


def channels_turn_to_noise(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    """The hardest kind: the noise is as large in the second difference as the signal was."""
    lost = _some(voltage, rng)
    size = np.abs(np.diff(voltage[:2000, lost], 2, axis=0)).mean() / np.sqrt(6)
    voltage[:, lost] = rng.normal(0, size, (len(voltage), len(lost)))


def saturation(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    clipped = _some(voltage, rng)
    voltage[:, clipped] = np.minimum(voltage[:, clipped], np.quantile(voltage[::50], 0.3))


def nan_channels(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    voltage[:, _some(voltage, rng)] = np.nan


def artefacts(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    """2 ms on all channels, every 3 s."""
    heights = 20 * _size(voltage) * rng.uniform(0.5, 1.5, voltage.shape[1])
    for start in range(0, len(voltage), round(3 * rate_hz)):
        voltage[start : start + round(0.002 * rate_hz)] += heights


def mains_hum(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    """50 Hz and its third harmonic, with each channel's own amplitude and phase."""
    size, channels = _size(voltage), voltage.shape[1]
    angle = 2 * np.pi * 50 * np.arange(len(voltage)) / rate_hz
    for harmonic, amplitude in ((1, size), (3, size / 3)):
        waves = np.stack([np.sin(harmonic * angle), np.cos(harmonic * angle)], axis=1)
        voltage += (waves @ rng.normal(0, amplitude, (2, channels))).astype(voltage.dtype)


def average_reference(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    voltage -= voltage.mean(axis=1, keepdims=True)


def duplicated_channels(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    copies, sources = _some(voltage, rng, 0.4)[: voltage.shape[1] // 5 * 2].reshape(2, -1)
    voltage[:, copies] = voltage[:, sources]


def common_noise(voltage: Array, rate_hz: float, rng: np.random.Generator) -> None:
    """A noisy ground."""
    pickup = 0.05 * _size(voltage) * rng.uniform(0.5, 1.5, voltage.shape[1])
    voltage += np.outer(rng.normal(size=len(voltage)), pickup)


NUISANCES: dict[str, Nuisance] = {
    nuisance.__name__.replace("_", " "): nuisance
    for nuisance in (
        bleaching,
        gain_steps,
        dead_channels,
        channels_turn_to_noise,
        saturation,
        nan_channels,
        artefacts,
        mains_hum,
        average_reference,
        duplicated_channels,
        common_noise,
    )
}


def with_lost_cells(recording: Recording, at_s: float, share: float, drift: float) -> Recording:
    """From `at_s` on, some electrodes have no cell and no spikes, as when a seal breaks.

    They keep their quick noise, and wander by `drift` times that from one sample to the next.
    """
    rng, start = np.random.default_rng(0), recording.spec.samples_before(at_s)
    voltage = recording.voltage(*recording.span).copy()
    after = voltage[start:]
    lost = _some(after, rng, share)
    size = 1.48 * np.median(np.abs(np.diff(after[:2000, lost], 2, axis=0))) / np.sqrt(6)
    quick, slow = rng.standard_normal((2, len(after), len(lost)), np.float32)
    after[:, lost] = size * (quick + lfilter([drift], [1, -0.995], slow, axis=0))
    times_s, units = recording.spikes(0, np.inf)
    kept = (times_s < at_s) | ~np.isin(recording.spec.channels_of(units), lost)
    return ArrayRecording(recording.spec, voltage, times_s[kept], units[kept])
