"""Tell a link from a peak or trough that straddles zero lag.

Common input, electrical coupling and the dead time of a spike sorter shape both sides of a
correlogram, and the middle too. A link leaves the lags before it alone. Links in both directions
shape both sides, but leave the middle alone.
"""

import numpy as np

from synshift.arrays import Array
from synshift.connectivity.lag_axis import LagAxis

# A control window counts once it is this many deviations from the baseline, and in full at twice.
_NOTICED_Z = 1.25
# Shared input may be this much stronger on one side of zero than the controls show.
_LOPSIDED = 0.5
# The middle is a sorter's dead time, and no evidence, if it is this far below the baseline.
_DEAD_TIME_Z = 3.0


class Synchrony:
    """For each template, three control windows: its mirror, the same from zero, and the middle."""

    def __init__(self, axis: LagAxis, templates: Array) -> None:
        lags_s, exposure_s = axis.lags_s, axis.exposure_s
        onsets_s = lags_s[templates.argmax(axis=1), None]
        areas_s = (templates @ exposure_s)[:, None]
        first_s = lags_s[lags_s > 0].min(initial=np.inf)
        near = (lags_s < 0) & (lags_s >= -np.maximum(areas_s, first_s))
        middle = np.abs(lags_s) < onsets_s
        self._windows = []
        for shape in (templates[:, ::-1], near, middle):
            energy = (shape**2 * exposure_s).sum(axis=1)
            mean = (shape * exposure_s).T / energy
            self._windows.append((mean.astype(np.float32), energy.astype(np.float32)))

    def discount(
        self, amplitude: Array, error: Array, residual: Array, baseline: Array, level: Array
    ) -> tuple[Array, Array]:
        """Amplitudes and errors [pairs, templates], less what also shows in the controls.

        `residual` and `baseline` [pairs, lags] are relative to `level` [pairs, 1].
        """
        rows = np.flatnonzero((np.abs(amplitude) > 2.5 * error).any(axis=1))
        sign = np.sign(amplitude[rows])
        mirror, near, middle = (sign * (residual[rows] @ mean) for mean, _ in self._windows)
        mirror_error, near_error, middle_error = (
            1 / np.sqrt(level[rows] * energy) for _, energy in self._windows
        )
        side = np.maximum(_noticed(mirror, mirror_error), _noticed(near, near_error))
        dead = (sign > 0) & (middle < -_DEAD_TIME_Z * middle_error)
        shared = np.where(dead, side, np.minimum(side, np.maximum(middle + middle_error, 0)))
        shared = np.minimum(shared, np.abs(amplitude[rows]))
        amplitude[rows] -= sign * shared
        error[rows] = np.hypot(error[rows], _LOPSIDED * shared)
        return amplitude, error


def _noticed(value: Array, error: Array) -> Array:
    return value * np.clip(value / (_NOTICED_Z * error) - 1, 0, 1)
