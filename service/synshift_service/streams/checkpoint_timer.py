"""When to save the `Monitor`: the larger it is and the cheaper a replay, the less often."""

from synshift.chunk import Chunk
from synshift_service.config import StreamConfig

# A replay's work is counted in bytes of voltage, which pass at about 1 ns each. A spike takes
# about half a microsecond, and a chunk some tens of microseconds whatever it holds.
_SPIKE_WORK, _CHUNK_WORK = 500, 50_000
# Saving takes about 5 ns a byte. So at this ratio it costs a quarter of what detection does.
_WORK_PER_SAVED_BYTE = 20
_SHORTEST_INTERVAL_S = 5.0
# Voltage cannot be deleted while a replay may need it.
_LONGEST_INTERVAL_WHILE_DELETING_S = 20.0


class CheckpointTimer:
    def __init__(self, config: StreamConfig, saved_bytes: int, longest_s: float) -> None:
        if config.deletes_voltage:
            longest_s = min(longest_s, _LONGEST_INTERVAL_WHILE_DELETING_S)
        self._shortest = config.samples_before(min(_SHORTEST_INTERVAL_S, longest_s))
        self._longest = config.samples_before(longest_s)
        self.restart(saved_bytes)

    def restart(self, saved_bytes: int) -> None:
        """Call this when a checkpoint of that size has been taken."""
        self._samples, self._work_left = 0, _WORK_PER_SAVED_BYTE * saved_bytes

    def count(self, chunk: Chunk) -> None:
        voltage_bytes = 0 if chunk.voltage is None else chunk.voltage.nbytes
        self._samples += max(1, chunk.sample_count)
        self._work_left -= voltage_bytes + _SPIKE_WORK * len(chunk.spike_times_s) + _CHUNK_WORK

    @property
    def is_due(self) -> bool:
        return self._samples >= (self._longest if self._work_left > 0 else self._shortest)
