"""Plain cross-correlograms of chosen pairs, counted from the spikes whether or not they link."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from synshift.arrays import Floats
from synshift.connectivity import LinkProfile
from synshift.plots.history import Interval
from synshift.plots.views.pairs import Pair
from synshift.plots.views.source import ViewSource
from synshift.recording import Recording
from synshift.spikes import Spikes

# Synapses act within the first 10 ms; the rest shows the baseline on both sides.
_LAGS_S = (-0.015, 0.025)
_BIN_S = 0.0005
# A clock finer than this puts as good as equally many of its steps in every bin.
_FINEST_STEP_S = 1e-5
# That of voltage imaging at 200 Hz.
_COARSEST_STEP_S = 0.005
_FIRST_READ_S = 10.0


def correlograms(
    source: ViewSource, pairs: Sequence[Pair], span: Interval, most_spikes: int, backwards: bool
) -> tuple[dict[Pair, LinkProfile], bool]:
    """The correlograms of the pairs whose pre fired, and whether only a part of `span` was read.

    Reading begins at the start, or at the end if `backwards`, and stops after about `most_spikes`.
    """
    if not pairs or span[1] <= span[0]:
        return {}, False
    pieces: dict[object, list[Floats]] = {unit: [] for pair in pairs for unit in pair}
    cut_short, count = False, 0
    with source.recording(*span) as recording:
        for times_s, units in _pieces(recording, span, most_spikes, backwards):
            if cut_short := count >= most_spikes:
                break
            count += len(units)
            order = np.argsort(units, kind="stable")
            ids, firsts = np.unique(units[order], return_index=True)
            for unit, own in zip(ids.tolist(), np.split(order, firsts[1:]), strict=False):
                pieces.get(unit, []).append(times_s[own])
    trains = {unit: np.sort(np.concatenate([[], *parts])) for unit, parts in pieces.items()}
    edges_s = _edges(_clock_step_s(trains.values()))
    fired = (pair for pair in pairs if len(trains[pair[0]]))
    return {(a, b): correlogram(trains[a], trains[b], edges_s) for a, b in fired}, cut_short


def correlogram(pre_s: Floats, post_s: Floats, edges_s: Floats) -> LinkProfile:
    """The post-synaptic rate in Hz between equally spaced lags. Both trains ascend."""
    first, stop = (np.searchsorted(post_s, pre_s + lag_s) for lag_s in edges_s[[0, -1]])
    near = stop - first
    posts = np.arange(near.sum()) + np.repeat(first - (np.cumsum(near) - near), near)
    counts, _ = np.histogram(post_s[posts] - np.repeat(pre_s, near), edges_s)
    rate_hz = counts / np.diff(edges_s) / len(pre_s)
    baseline = np.full_like(rate_hz, np.median(rate_hz))
    return LinkProfile((edges_s[:-1] + edges_s[1:]) / 2, rate_hz, baseline, "correlogram")


def _pieces(
    recording: Recording, span: Interval, most_spikes: int, backwards: bool
) -> Iterator[Spikes]:
    """Pieces that double in length until each holds a few hundredths of `most_spikes`."""
    done_s, step_s, length_s = 0.0, _FIRST_READ_S, span[1] - span[0]
    while done_s < length_s:
        next_s = min(done_s + step_s, length_s)
        if backwards:
            spikes = recording.spikes(span[1] - next_s, span[1] - done_s)
        else:
            spikes = recording.spikes(span[0] + done_s, span[0] + next_s)
        yield spikes
        done_s, step_s = next_s, step_s * (2 if 40 * len(spikes.units) < most_spikes else 1)


def _clock_step_s(trains: Iterable[Floats]) -> float:
    """The step of the clock that stamped the spikes, which need not be the stream's."""
    steps_s = np.diff(np.unique(np.concatenate(list(trains)).round(9)))
    return max(float(steps_s.min(initial=_COARSEST_STEP_S)), _FINEST_STEP_S)


def _edges(step_s: float) -> Floats:
    """Each bin holds equally many steps of the clock, or the correlogram would show a comb."""
    steps = max(1, round(_BIN_S / step_s))
    first, last = (round(lag_s / (steps * step_s)) for lag_s in _LAGS_S)
    return (np.arange(first, last + 1, dtype=np.float64) * steps - steps // 2 - 0.5) * step_s
