"""A record: all that is kept of a chunk besides its voltage."""

import struct
from typing import BinaryIO, NamedTuple

import numpy as np
from google_crc32c import value as crc32c

from synshift.chunk import Chunk
from synshift.spikes import Spikes, clean_spikes
from synshift_service.storage.journal import blocks

_FRAME = struct.Struct("<II")  # the length and the checksum of what follows
_FIELDS = struct.Struct("<qqqI")
_SPIKES_HEADER = struct.Struct("<I12s")  # their number, and the type of their ids


class Record(NamedTuple):
    number: int
    """Counts a stream's chunks from 0."""
    start: int
    stop: int
    voltage_checksum: int
    packed_spikes: bytes

    @classmethod
    def of(cls, number: int, chunk: Chunk) -> "Record":
        checksum = 0 if chunk.voltage is None else blocks.crc32c(chunk.voltage)
        return cls(number, chunk.start_sample, chunk.end_sample, checksum, _pack_spikes(chunk))

    @property
    def receipt(self) -> tuple[int, int, int, int]:
        """What tells an exact resend from other content, long after the content is gone."""
        return self.start, self.stop, self.voltage_checksum, crc32c(self.packed_spikes)

    def framed(self) -> bytes:
        body = _FIELDS.pack(*self[:4]) + self.packed_spikes
        return _FRAME.pack(len(body), crc32c(body)) + body


def read_record(log: BinaryIO, size: int) -> Record | None:
    """The record at the position of a file of `size` bytes, unless it is absent or torn."""
    frame = log.read(_FRAME.size)
    if len(frame) < _FRAME.size:
        return None
    length, checksum = _FRAME.unpack(frame)
    if not _FIELDS.size <= length <= size - log.tell():
        return None
    body = log.read(length)
    if crc32c(body) != checksum:
        return None
    return Record._make((*_FIELDS.unpack_from(body), body[_FIELDS.size :]))


def unpack_spikes(packed: bytes) -> Spikes:
    if not packed:
        return clean_spikes(None, None)
    count, id_type = _SPIKES_HEADER.unpack_from(packed)
    times_s = np.frombuffer(packed, "<f8", count, _SPIKES_HEADER.size)
    offset = _SPIKES_HEADER.size + times_s.nbytes
    units = np.frombuffer(packed, id_type.rstrip(b"\0").decode(), count, offset)
    return Spikes(times_s, units if units.dtype.kind == "U" else units.astype(np.int64))


def _pack_spikes(chunk: Chunk) -> bytes:
    """Ids take the narrowest type that holds them, so equal spikes give equal bytes."""
    units = chunk.spike_units
    if not len(units):
        return b""
    if units.dtype.kind == "U":
        id_type = f"<U{max(1, np.strings.str_len(units).max())}"
    else:
        id_type = "<u2" if units.min() >= 0 and units.max() < 2**16 else "<i8"
    header = _SPIKES_HEADER.pack(len(units), id_type.encode())
    return header + chunk.spike_times_s.astype("<f8").tobytes() + units.astype(id_type).tobytes()
