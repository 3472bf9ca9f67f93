"""Tell a link from a peak or trough that straddles zero lag.

Common input and electrical coupling make two units fire together, so that their correlogram is
already raised at zero lag. A synapse takes time, and leaves the lags between zero and its onset
alone. Only what an effect adds to those lags is evidence of a link.
"""

import numpy as np

from synshift.arrays import Array, Floats
from synshift.connectivity.spikes.artefacts import SHORTEST_SYNAPTIC_DELAY_S

# A sharp central feature reaches at most this far. The lags up to the second time flank it.
_CENTRE_S, _FLANK_S = 0.0021, 0.008
# It must stand out by this many standard deviations on each side of zero.
_CENTRE_Z = 3.0
# The control is the lags before a template's onset: at most this long, and not far below zero.
_CONTROL_S = 0.003
# It counts once it is this many standard deviations from the baseline, and in full at twice that.
_NOTICED_Z = 1.25
# What shared input adds at a link's lags is known to within this fraction of the control.
_CONTROL_ERROR = 0.3


class _LagWindows:
    """Weighted means of a correlogram. `shapes` is [windows, lags]."""

    def __init__(self, shapes: Array, exposure_s: Array) -> None:
        self._time_s = (shapes * exposure_s).sum(axis=1).clip(1e-12).astype(np.float32)
        self._weights = ((shapes * exposure_s).T / self._time_s).astype(np.float32)

    def mean(self, relative: Array) -> Array:
        """[pairs, windows]"""
        return relative @ self._weights

    def error(self, level: Array) -> Array:
        """[pairs, windows]: the standard error of the mean, for windows with sharp edges."""
        return level**-0.5 * self._time_s**-0.5


class Synchrony:
    """Correlograms come as [pairs, lags], relative to their expected counts at `level`."""

    def __init__(self, lags_s: Floats, exposure_s: Array, templates: Array) -> None:
        distance_s = np.abs(lags_s)
        reaches_s = lags_s[(lags_s >= 0) & (lags_s < _CENTRE_S), None]
        onsets_s = lags_s[(templates > 0).argmax(axis=1), None]
        earliest_s = np.maximum(
            onsets_s - _CONTROL_S, -np.maximum(onsets_s, SHORTEST_SYNAPTIC_DELAY_S)
        )
        self._centres = distance_s <= reaches_s
        self._flanks, self._left, self._right, self._core, self._own, self._control = (
            _LagWindows(shapes, exposure_s)
            for shapes in (
                ((distance_s >= _CENTRE_S) & (distance_s < _FLANK_S))[None],
                self._centres & (lags_s <= 0),
                self._centres & (lags_s >= 0),
                distance_s <= reaches_s / 3,
                templates,
                (lags_s > earliest_s) & (lags_s < onsets_s),
            )
        )
        self._after = lags_s > 0

    def without_centre(self, relative: Array, level: Array) -> Array:
        """Less the symmetric part of a sharp peak or trough at zero, which bends a baseline."""
        flank = self._flanks.mean(relative)
        apart, level = relative - flank, level / np.maximum(flank, 0.5)
        left, right = self._left.mean(apart), self._right.mean(apart)
        size = np.minimum(np.abs(left), np.abs(right)) * (left * right > 0)
        z = size / self._left.error(level)
        # Between two links the core is empty; in a central feature it is the fullest part.
        core = np.sign(left) * self._core.mean(apart)
        full = core + 2 * self._core.error(level) * np.sqrt(1 + size) > 0.8 * size
        at = np.arange(len(z)), z.argmax(axis=1)
        found = self._centres[at[1]] & ((z > _CENTRE_Z) & full)[at][:, None]
        weaker = (np.abs(right) < np.abs(left))[at][:, None] == self._after
        return relative - found * np.where(weaker, apart, apart[:, ::-1])

    def widen(self, amplitude: Array, error: Array, residual: Array, level: Array) -> Array:
        """The errors [pairs, templates], widened so that only what the control lacks counts."""
        sign, size = np.sign(amplitude), np.abs(amplitude)
        control = sign * self._control.mean(residual)
        control *= np.clip(control / (_NOTICED_Z * self._control.error(level)) - 1, 0, 1)
        # The baseline has absorbed part of the control, as it has of the template's own lags.
        own = np.maximum(sign * self._own.mean(residual), size / 4 + np.float32(1e-9))
        shared = np.minimum(control / own, np.float32(0.9))
        return np.sqrt(error**2 + (_CONTROL_ERROR * shared * size) ** 2) / (1 - shared)
