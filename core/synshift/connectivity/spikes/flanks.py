"""Keep a fit to what the counts show.

Beside a tall peak, a baseline that bends too little or too much leaves a trough that is not in
the data. A real trough lies below both its flanks, or below the far lags; a real peak, above.
"""

import numpy as np

from synshift.arrays import Array, Floats
from synshift.connectivity.spikes.lag_axis import FAR_LAG_S

# A template has ended where it falls below this share of its peak.
_ENDED = 0.25
# The flank is as long as the template's effect, and at least this.
_SHORTEST_FLANK_S = 0.003
# A fit may exceed the plain contrast by this factor, for a sloping baseline, plus its own error.
_SLOPE_ALLOWANCE = 1.5


class Flanks:
    """Bounds each template's amplitude by the contrast of its window with its surroundings."""

    def __init__(self, lags_s: Floats, exposure_s: Array, templates: Array) -> None:
        ends_s = np.where(templates > _ENDED, lags_s, 0).max(axis=1, keepdims=True)
        area_s, energy_s = (templates**power @ exposure_s for power in (1, 2))
        lengths_s = np.maximum(area_s, _SHORTEST_FLANK_S)[:, None]
        nexts_s = np.where(lags_s > ends_s, lags_s, lags_s[-1]).min(axis=1, keepdims=True)
        after = (lags_s >= nexts_s) & (lags_s <= nexts_s + lengths_s)
        starts_s = lags_s[(templates > 0).argmax(axis=1) - 1, None]
        before = (lags_s <= starts_s) & (lags_s >= starts_s - lengths_s)
        far = np.abs(lags_s[None]) >= min(FAR_LAG_S, lags_s[-1])
        window = _mean(templates, exposure_s)
        self._contrasts = [
            ((window - _mean(shape, exposure_s)).T * area_s / energy_s).astype(np.float32)
            for shape in (before, after, far)
        ]

    def bound(self, amplitude: Array, error: Array, relative: Array) -> Array:
        """`amplitude` and `error` are [pairs, templates], and `relative` is [pairs, lags]."""
        before, after, far = (
            _SLOPE_ALLOWANCE * (relative @ contrast) for contrast in self._contrasts
        )
        highest = np.maximum(np.maximum(np.minimum(before, after), far), 0) + error
        lowest = np.minimum(np.minimum(np.maximum(before, after), far), 0) - error
        return np.minimum(np.maximum(amplitude, lowest), highest)


def _mean(shapes: Array, exposure_s: Array) -> Array:
    weights = shapes * exposure_s
    return weights / weights.sum(axis=1, keepdims=True)
