"""The strength of some links, window by window."""

from dataclasses import dataclass
from typing import Literal

from synshift.arrays import Floats, Ints
from synshift.errors import InputError
from synshift.spec import UnitId


@dataclass(frozen=True, eq=False, repr=False)
class LinkTracks:
    """What `track` returns. Matrices are [links, windows], in the order of `pairs`.

    Examples:
        >>> import numpy as np, synshift
        >>> a, b = np.random.default_rng(0).uniform(0, 100, (2, 1000))
        >>> trains = {"a": a, "b": np.append(b, a[::5] + 0.002)}
        >>> tracks = synshift.track(synshift.as_recording(trains, time_unit="s"), windows=4)
        >>> tracks.pairs, tracks.strength.shape
        ((('a', 'b'),), (1, 4))
    """

    pairs: tuple[tuple[UnitId, UnitId], ...]
    """The ids of each link's pre-synaptic and post-synaptic unit."""
    edges_s: Floats
    """[windows + 1]: where the windows begin and end, in seconds."""
    strength: Floats
    """From spikes, the post-synaptic spikes added by each pre-synaptic one. From voltage, the peak
    of the post-synaptic potential, in the stream's unit. NaN where there was nothing to measure."""
    error: Floats
    """The standard error of `strength`. The truth is within two of them 19 times in 20."""
    pre_spikes: Ints
    """The pre-synaptic spikes behind each value."""
    evidence: tuple[Literal["spikes", "voltage"], ...]
    """What each link is measured in."""
    lags_s: Floats
    """[links, 2]: the lags over which spikes are counted, or over which the potential rises."""

    def __repr__(self) -> str:
        return f"<LinkTracks: {len(self.pairs)} links in {len(self.edges_s) - 1} windows>"

    def of(self, pre: int | str, post: int | str) -> tuple[Floats, Floats]:
        """One link's track.

        Args:
            pre: The id of the pre-synaptic unit.
            post: The id of the post-synaptic unit.

        Returns:
            Its strength and the standard error, one value a window.
        """
        if (pre, post) not in self.pairs:
            raise InputError("pre", f"the pair {pre!r:.40} to {post!r:.40} was not tracked")
        row = self.pairs.index((pre, post))
        return self.strength[row], self.error[row]
