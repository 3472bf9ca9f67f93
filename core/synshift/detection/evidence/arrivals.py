"""Hold what has arrived until no late spike can precede it, so that lateness changes nothing."""

import numpy as np

from synshift.arrays import Array, Floats, Ints
from synshift.checkpoint import Saved
from synshift.spec import StreamSpec
from synshift.spikes import Spikes

# A table of ids pays while it is at most this many times as long as the spikes.
_DENSE_IDS = 4


class Arrivals(Saved, tag="arrivals", fields="_spec _times_s _units _stretches ids _order"):
    """Spikes and observed time, in order. Units get positions as they first fire."""

    def __init__(self, spec: StreamSpec) -> None:
        self._spec = spec
        self._times_s: list[Floats] = []
        self._units: list[Array] = []
        self._stretches: list[list[int]] = []
        self.ids: Array = np.unique(spec.unit_ids) if spec.unit_ids else np.empty(0, np.int64)
        """The id at each position."""
        self._order = np.arange(len(self.ids))

    def add_spikes(self, spikes: Spikes) -> None:
        self._times_s.append(spikes.times_s.copy())
        self._units.append(spikes.units.copy())

    def add_samples(self, start: int, stop: int) -> None:
        if self._stretches and self._stretches[-1][1] == start:
            self._stretches[-1][1] = stop
        else:
            self._stretches.append([start, stop])

    def first_sample(self) -> int | None:
        """The first that has not been taken."""
        return self._stretches[0][0] if self._stretches else None

    def end(self) -> int:
        """The first sample after those that have not been taken."""
        return self._stretches[-1][1]

    def take_samples(self, stop: int) -> list[list[int]]:
        """The stretches that were observed before `stop`."""
        taken = [[a, min(b, stop)] for a, b in self._stretches if a < stop]
        self._stretches = [[max(a, stop), b] for a, b in self._stretches if b > stop]
        return taken

    def take_spikes(self, stop: int) -> tuple[Floats, Ints]:
        """The times of the spikes before sample `stop`, and the positions of their units."""
        if not self._times_s:
            return np.empty(0), np.empty(0, np.int64)
        times_s, units = self._times_s[0], self._units[0]
        if len(self._times_s) > 1:
            times_s, units = np.concatenate(self._times_s), np.concatenate(self._units)
            if np.any(times_s[1:] < times_s[:-1]):
                order = np.argsort(times_s, kind="stable")
                times_s, units = times_s[order], units[order]
        count = int(np.searchsorted(times_s, stop / self._spec.sample_rate_hz))
        is_left = count < len(times_s)
        self._times_s, self._units = [times_s[count:]] * is_left, [units[count:]] * is_left
        return times_s[:count], self._positions(units[:count])

    def _positions(self, units: Array) -> Ints:
        if units.dtype.kind == "i" and len(units) > len(self.ids):
            # A search for every spike would cost as much as counting its coincidences.
            lowest = int(units.min())
            if int(units.max()) - lowest < _DENSE_IDS * len(units):
                table = np.bincount(units - lowest)
                present = np.flatnonzero(table)
                table[present] = self._search(present + lowest)
                return table[units - lowest]
        return self._search(units)

    def _search(self, units: Array) -> Ints:
        known = self.ids[self._order].astype(np.result_type(self.ids, units))
        units = units.astype(known.dtype, copy=False)
        places = np.searchsorted(known, units)
        is_new = known[np.minimum(places, len(known) - 1)] != units if len(known) else places == 0
        if is_new.any():
            fresh = np.unique(units[is_new])
            self.ids = np.concatenate([self.ids, fresh]) if len(self.ids) else fresh
            self._order = np.argsort(self.ids, kind="stable")
            places = np.searchsorted(self.ids[self._order], units)
        return self._order[places]
