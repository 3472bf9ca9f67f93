"""Decide which chunks go on the wire: none too large, and none that is already there."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from synshift.chunk import Chunk
from synshift.recording import Span
from synshift.spec import StreamSpec

MAX_VOLTAGE_BYTES = 8 * 2**20
MAX_SPIKES = 500_000


def pieces(chunk: Chunk, spec: StreamSpec) -> Iterator[Chunk]:
    """The chunk itself if it is small, or else its parts. Equal chunks are cut alike."""
    voltage_bytes = 0 if chunk.voltage is None else chunk.voltage.nbytes
    parts = max(voltage_bytes / MAX_VOLTAGE_BYTES, len(chunk.spike_times_s) / MAX_SPIKES)
    if parts <= 1 or chunk.sample_count <= 1:
        yield chunk
        return
    whole = Span(chunk.start_sample, chunk.end_sample)
    # Spikes that trail go with the first part, and one stamped with the very end with the last.
    samples = spec.samples_at(chunk.spike_times_s).clip(whole.start, whole.stop - 1)
    for start, stop in whole.split(max(1, chunk.sample_count // math.ceil(parts))):
        rows = slice(start - whole.start, stop - whole.start)
        own = slice(*np.searchsorted(samples, [start, stop]))
        voltage = None if chunk.voltage is None else chunk.voltage[rows]
        part = Chunk(start, voltage, chunk.spike_times_s[own], chunk.spike_units[own], stop - start)
        yield from pieces(part, spec)


def unsent(chunks: Iterable[Chunk], next_sample: int) -> Iterator[Chunk]:
    """The chunks past `next_sample`, and the last one before it.

    Resending that one lets the service refuse a recording that is not the one it began with.
    """
    held = None
    for chunk in chunks:
        if chunk.end_sample <= next_sample:
            held = chunk.copy()
            continue
        if held is not None:
            yield held
            held = None
        yield chunk
    if held is not None:
        yield held
