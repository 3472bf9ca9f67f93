"""Fit post-synaptic potentials to the mean voltage round spikes, by generalised least squares.

Each channel's noise is described by its variogram, so the same fit suits a voltage that is a
random walk of kicks, a smooth one, and one buried in measurement noise.
"""

import numpy as np
from scipy.optimize import nnls

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.judge import Scan
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.voltage_evidence import VoltageEvidence, VoltageGrid
from synshift.spec import StreamSpec

# Rise times, besides a jump within one step and one spread over two or three by rounded times.
_RISES_S = (0.00006, 0.0003, 0.0008, 0.002, 0.005)
_MEMBRANE_S = 0.02
# Simulators stamp a spike up to this many steps after its effect begins.
_LATE_STEPS = 2
# The correlation times from which a variogram is built.
_NOISE_TIMES_S = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03)
# Common input bends the mean voltage smoothly, over these times and by this share of the noise.
_DRIFT_TIMES_S = (0.004, 0.015)
_DRIFT = 0.1
_FEWEST_STEPS = 200


class VoltageScanner:
    """Scans the mean voltages of one segment. Amplitudes are in units of each channel's noise."""

    def __init__(
        self, evidence: VoltageEvidence, spec: StreamSpec, settings: ConnectivitySettings
    ) -> None:
        self._evidence = evidence
        grid = VoltageGrid.of(spec)
        self.lags_s = grid.lags * grid.step_s
        self.channels = spec.channels_of(evidence.unit_ids)
        self.templates, self.delays_s = _templates(grid, settings)
        """[templates, lags - 1]: the rises of potentials that peak at 1; and their delays."""
        self.shares = 1 / (self.delays_s + 0.003)
        self._noise_lags_s = grid.noise_lags * grid.step_s
        variogram = evidence.squares / max(int(evidence.noise_steps), 1)
        self.alive: Bools = (
            (evidence.kept_steps >= _FEWEST_STEPS)
            & np.isfinite(evidence.rises).all(axis=(0, 1))
            & np.isfinite(evidence.fourth_powers)
            & (variogram > 0).all(axis=0)
        )
        """[channels]: whether there is a signal at all."""
        variogram = np.where(self.alive, variogram, 1)
        self._noise = np.sqrt(variogram[np.abs(self._noise_lags_s - 0.002).argmin()])
        self._variogram = variogram / self._noise**2
        kurtosis = evidence.fourth_powers / max(int(evidence.noise_steps), 1) / variogram[0] ** 2
        self._jumpiness = np.maximum(kurtosis - 3, 0) / 2
        kept = np.maximum(evidence.kept_steps, 1) / max(int(evidence.steps), 1)
        self.scale = self._noise * spec.voltage_gain / kept
        """[channels]: an amplitude of 1 in the stream's unit."""
        self._noise_shapes = _noise_shapes(self._noise_lags_s)
        apart_s = np.abs(np.subtract.outer(self.lags_s, self.lags_s))
        self._noise_kernels = -_of_rises(_noise_shapes(apart_s)) / 2
        self._drift = _of_rises(sum(np.exp(-((apart_s / t) ** 2) / 2) for t in _DRIFT_TIMES_S))

    def rises(self, pre: Ints, post: Ints) -> Floats:
        """[pairs, lags - 1]: the mean change from each lag to the next."""
        channels = self.channels[post]
        spikes = np.maximum(self._evidence.spike_counts[pre], 1)
        return self._evidence.rises[pre, :, channels] / (spikes * self._noise[channels])[:, None]

    def covariance(self, channel: int) -> Floats:
        """[lags - 1, lags - 1]: the noise in the rises round one spike."""
        variogram = self._variogram[:, channel]
        parts = nnls((self._noise_shapes / variogram).T, np.ones(len(variogram)), maxiter=2000)[0]
        covariance = np.tensordot(parts, self._noise_kernels, 1)
        return covariance + np.diag(1e-3 * covariance.diagonal())

    def scan(self, pre: Ints, post: Ints, explained: Array | None = None) -> Scan:
        """Fit every template, after taking away the rises that other links explain."""
        rises = self.rises(pre, post) - (0 if explained is None else explained)
        spikes = self._evidence.spike_counts[pre, None]
        amplitude, error, skew, weight = np.empty((4, len(pre), len(self.templates)), np.float32)
        for unit in np.unique(post):
            rows, channel = np.flatnonzero(post == unit), self.channels[unit]
            noise = self.covariance(channel)
            drift = _DRIFT**2 * self._evidence.spike_counts.mean() * self._drift
            filters = np.linalg.solve(noise + drift, self.templates.T)
            information = (filters * self.templates.T).sum(axis=0)
            variance = (filters * (noise @ filters)).sum(axis=0) / information**2
            amplitude[rows] = rises[rows] @ (filters / information)
            error[rows] = np.sqrt(variance / spikes[rows])
            skew[rows] = np.sqrt(self._jumpiness[channel] / spikes[rows])
            weight[rows] = self.scale[channel] / self.unit_weight
        # Rare large jumps, such as artefacts, fatten both tails.
        return Scan(amplitude, error, np.copysign(skew, amplitude), weight)

    @property
    def unit_weight(self) -> float:
        """Weights are scanned as multiples of this, which keeps any unit within float32."""
        return float(np.median(self.scale[self.alive]))


def _noise_shapes(apart_s: Floats) -> Floats:
    """Variograms: of white noise, a random walk, and rough and smooth noise of several speeds."""
    ratios = [apart_s / time_s for time_s in _NOISE_TIMES_S]
    rough = [1 - np.exp(-ratio) for ratio in ratios]
    smooth = [1 - (1 + ratio) * np.exp(-ratio) for ratio in ratios]
    return np.array([apart_s > 0, apart_s / _MEMBRANE_S, *rough, *smooth])


def _of_rises(kernel: Array) -> Floats:
    """The covariance of changes between lags, from that of the values at them."""
    return np.diff(np.diff(kernel, axis=-1), axis=-2)


def _templates(grid: VoltageGrid, settings: ConnectivitySettings) -> tuple[Floats, Floats]:
    lags_s, shapes, delays_s = grid.lags * grid.step_s, [], []
    for onset in np.flatnonzero(grid.lags[:-1] >= -_LATE_STEPS):
        width_s = lags_s[onset + 1] - lags_s[onset]
        if lags_s[onset] > settings.max_delay_s or 0 < settings.min_delay_s > lags_s[onset + 1]:
            continue
        since_s = np.maximum(lags_s - lags_s[onset], 0)
        steps = (1, 2, 3) if width_s < 2.5 * grid.step_s else (1,)
        ramps_s = [since_s[min(onset + count, len(lags_s) - 1)] for count in steps]
        rising = [np.minimum(since_s / ramp_s, 1) for ramp_s in ramps_s]
        rising += [1 - np.exp(-since_s / rise_s) for rise_s in _RISES_S if rise_s > width_s / 2]
        shapes += [rise * np.exp(-since_s / _MEMBRANE_S) for rise in rising]
        delays_s += [max(lags_s[onset] + width_s / 2, 0)] * len(rising)
    potentials = np.array(shapes)
    return np.diff(potentials / potentials.max(axis=1, keepdims=True)), np.array(delays_s)
