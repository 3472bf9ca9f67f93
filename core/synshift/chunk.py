"""A chunk: the unit in which data moves through synshift."""

from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral

from numpy.typing import ArrayLike

from synshift.arrays import Array, Floats
from synshift.errors import InputError
from synshift.spikes import as_array, clean_spikes

# Past this, a float64 no longer tells neighbouring samples apart with room for rounding.
LAST_SAMPLE = 2**46


@dataclass(frozen=True, init=False, eq=False)
class Chunk:
    """Consecutive samples of voltage, and the spikes that came with them.

    Give `voltage` as [samples, channels], or `sample_count` for spikes alone. Voltage keeps its
    number type and is not copied; NaN marks a missing value. Spike times are seconds on the
    stream's clock, on which sample k is at k / rate. They are sorted, and repeats are dropped.

    Examples:
        >>> Chunk(100, [[0.0, 0.0]] * 50, [0.12, 0.11], [3, 0]).end_sample
        150
        >>> Chunk(0, spike_times_s=[0.2, 0.1], spike_units=[7, 4], sample_count=300).spike_units
        array([4, 7])
    """

    start_sample: int
    """The number of its first sample, on the stream's clock."""
    voltage: Array | None
    """[samples, channels]; None for spikes alone."""
    spike_times_s: Floats
    """[spikes], in seconds, ascending."""
    spike_units: Array
    """[spikes]: the id of the unit behind each spike, a whole number or text."""
    sample_count: int
    """Its length in samples. It need be given only for spikes alone."""

    def __init__(
        self,
        start_sample: int,
        voltage: ArrayLike | None = None,
        spike_times_s: ArrayLike | None = None,
        spike_units: ArrayLike | None = None,
        sample_count: int | None = None,
    ) -> None:
        start = _sample_number(start_sample, "start_sample")
        samples = None if voltage is None else clean_voltage(voltage)
        spikes = clean_spikes(spike_times_s, spike_units)
        vars(self).update(
            start_sample=start,
            voltage=samples,
            spike_times_s=spikes.times_s,
            spike_units=spikes.units,
            sample_count=_length(samples, sample_count),
        )

    @property
    def end_sample(self) -> int:
        """The first sample after this chunk."""
        return self.start_sample + self.sample_count

    def copy(self) -> "Chunk":
        """A chunk with arrays of its own, safe from a source that reuses its buffers.

        Returns:
            The copy.
        """
        return deepcopy(self)


def size_bytes(chunk: Chunk) -> int:
    """The memory that a chunk's arrays take."""
    spikes = chunk.spike_times_s.nbytes + chunk.spike_units.nbytes
    return spikes + (0 if chunk.voltage is None else chunk.voltage.nbytes)


def clean_voltage(values: ArrayLike) -> Array:
    """Voltage as a matrix of real numbers in the machine's byte order."""
    voltage = as_array(values, "voltage")
    if voltage.dtype.kind not in "iuf" or voltage.dtype.itemsize > 8:
        raise InputError("voltage", f"has type {voltage.dtype}; give integers or floats")
    if voltage.ndim != 2:
        raise InputError("voltage", f"has shape {voltage.shape}; give [samples, channels]")
    return voltage.astype(voltage.dtype.newbyteorder("="), copy=False)


def _sample_number(value: object, field: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(field, f"is {value!r:.40}; give a whole number of samples")
    if not 0 <= int(value) <= LAST_SAMPLE:
        raise InputError(field, f"is {value!s:.40}; give a number from 0 to {LAST_SAMPLE}")
    return int(value)


def _length(voltage: Array | None, sample_count: int | None) -> int:
    if sample_count is None:
        if voltage is None:
            raise InputError("voltage", "is missing; give it, or sample_count for spikes alone")
        return len(voltage)
    count = _sample_number(sample_count, "sample_count")
    if voltage is not None and count != len(voltage):
        raise InputError(
            "sample_count", f"is {count} but voltage has {len(voltage)} samples; leave it out"
        )
    return count
