"""Tell a link from a peak or trough that straddles zero lag.

Common input, electrical coupling and the dead time of a spike sorter shape both sides of a
correlogram, and the middle too. A link leaves the lags before it alone. Links in both directions
shape both sides, but leave the middle alone.
"""

import numpy as np

from synshift.arrays import Array, Floats

# A sharp central feature reaches at most this far. The lags up to the second time flank it.
_CENTRE_S, _FLANK_S = 0.0021, 0.008
# It must stand out by this many deviations on each side of zero.
_CENTRE_Z = 3.0
# A control window counts once it is this many deviations from the baseline, and in full at twice.
_NOTICED_Z = 1.25
# Two sides are two links if the middle lies this many deviations below them, and not at one less.
_GAP_Z = 3.25
# Shared input may be this much stronger on one side of zero than the controls show.
_ASYMMETRY = 0.5
# The middle is a sorter's dead time, and no evidence, if it is this far below the baseline.
_DEAD_TIME_Z = 3.0
# Fits nearer the baseline than this many deviations claim nothing, and are left as they are.
_WORTH_CHECKING_Z = 2.75
_UNDECIDED_Z = 2.0


class _LagWindows:
    """Weighted means of a correlogram. `shapes` is [windows, lags]."""

    def __init__(self, shapes: Array, exposure_s: Array) -> None:
        self._energy = (shapes**2 * exposure_s).sum(axis=1).clip(1e-12).astype(np.float32)
        self._weights = ((shapes * exposure_s).T / self._energy).astype(np.float32)

    def __call__(self, relative: Array, level: Array) -> tuple[Array, Array]:
        """[pairs, windows] twice: the means, and their deviation by chance."""
        return relative @ self._weights, 1 / np.sqrt(level * self._energy)


class Synchrony:
    """Correlograms come as [pairs, lags], relative to their expected counts at `level`."""

    def __init__(self, lags_s: Floats, exposure_s: Array, templates: Array) -> None:
        distance_s = np.abs(lags_s)
        reaches_s = lags_s[(lags_s >= 0) & (lags_s < _CENTRE_S), None]
        self._centres = distance_s <= reaches_s
        self._flanks, self._left, self._right, self._core = (
            _LagWindows(shapes, exposure_s)
            for shapes in (
                ((distance_s >= _CENTRE_S) & (distance_s < _FLANK_S))[None],
                self._centres & (lags_s <= 0),
                self._centres & (lags_s >= 0),
                distance_s <= reaches_s / 3,
            )
        )
        onsets_s = lags_s[(templates > 0).argmax(axis=1), None]
        first_s = lags_s[lags_s > 0].min(initial=np.inf)
        lengths_s = np.maximum(templates @ exposure_s, first_s)[:, None]
        self._own = _LagWindows(templates, exposure_s)
        self._mirror = _LagWindows(templates[:, ::-1], exposure_s)
        self._near = _LagWindows((lags_s < 0) & (lags_s >= -lengths_s), exposure_s)
        self._middle = _LagWindows(distance_s < onsets_s, exposure_s)

    def without_centre(self, relative: Array, level: Array) -> Array:
        """With a sharp peak or trough at zero levelled, so that it cannot bend the baseline."""
        flank = self._flanks(relative, level)[0]
        apart, level = relative - flank, level / np.maximum(flank, 0.5)
        (left, error), (right, _) = self._left(apart, level), self._right(apart, level)
        sign, size = np.sign(left), np.minimum(np.abs(left), np.abs(right)) * (left * right > 0)
        reach = (size / error).argmax(axis=1)
        core, core_error = self._core(apart, level)
        # Between two links the core is empty; in a central feature it is the fullest part.
        full = sign * core + 2 * core_error * np.sqrt(1 + size) > 0.8 * size
        found = ((size > _CENTRE_Z * error) & full)[np.arange(len(reach)), reach]
        return np.where(self._centres[reach] & found[:, None], flank, relative)

    def discount(
        self, amplitude: Array, error: Array, residual: Array, level: Array
    ) -> tuple[Array, Array]:
        """Amplitudes and errors [pairs, templates], less what also shows in the controls.

        These are the template's mirror image, the lags just before zero, and the middle.
        """
        own, own_error = self._own(residual, level)
        shown = np.abs(own) > _WORTH_CHECKING_Z * own_error
        rows = np.flatnonzero((shown | (np.abs(amplitude) > _WORTH_CHECKING_Z * error)).any(axis=1))
        fit, own, residual, level = amplitude[rows], own[rows], residual[rows], level[rows]
        sign, size = np.sign(fit), np.abs(fit)
        mirror, mirror_error = self._mirror(residual, level)
        side = np.maximum(
            _noticed(sign, mirror, mirror_error), _noticed(sign, *self._near(residual, level))
        )
        shared = _shared(sign, side, *self._middle(residual, level))
        # The baseline has absorbed part of the controls, as it has of the template's own window.
        shared = size * np.minimum(shared / np.maximum(sign * own, size / 4 + 1e-9), 1)
        fit -= sign * shared
        uncertainty = np.hypot(error[rows], _ASYMMETRY * shared)
        # What shows on both sides may yet be two links, so it ranks above pairs that show nothing.
        both = shown[rows] & (np.sign(own) * mirror > _WORTH_CHECKING_Z * mirror_error)
        least = _UNDECIDED_Z * uncertainty * both
        amplitude[rows] = np.where(np.abs(fit) < least, np.copysign(least, own), fit)
        error[rows] = uncertainty
        return amplitude, error


def _shared(sign: Array, side: Array, middle: Array, middle_error: Array) -> Array:
    """How much of what the other side shows runs on through the middle."""
    gap = (side - sign * middle) / (middle_error * np.sqrt(1 + side * (sign > 0)))
    inside = np.maximum(sign * middle, side * np.clip(_GAP_Z - gap, 0, 1))
    dead = (sign > 0) & (middle < -_DEAD_TIME_Z * middle_error)
    return np.where(dead, side, np.minimum(side, inside))


def _noticed(sign: Array, value: Array, error: Array) -> Array:
    return sign * value * np.clip(sign * value / (_NOTICED_Z * error) - 1, 0, 1)
