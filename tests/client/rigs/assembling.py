"""Run packets through an assembler, and lay out what came of them."""

from types import SimpleNamespace

import numpy as np

from synshift import Chunk
from synshift_client.rigs.assembler import Assembler, ClockStart


def assembled(packets, log, count_from_zero=False, take_every=1):
    """One entry for each stream: its unbroken `spans`, `voltage`, `spikes` and `marks`."""
    assembler, items, streams = Assembler(log, 0.5, count_from_zero), [], []
    for index, packet in enumerate(packets):
        assembler.add(packet)
        if index % take_every == 0:
            items += assembler.take()
    for item in items + assembler.take(everything=True):
        if isinstance(item, ClockStart):
            now = SimpleNamespace(spec=item.spec, spans=[], rows=[], spikes=[], marks=[])
            streams.append(now)
        elif isinstance(item, Chunk):
            now.spec.check(item)
            if now.spans and now.spans[-1][1] == item.start_sample:
                now.spans[-1] = (now.spans[-1][0], item.end_sample)
            else:
                assert not now.spans or now.spans[-1][1] < item.start_sample
                now.spans.append((item.start_sample, item.end_sample))
            now.rows.append(item.voltage)
            samples = now.spec.samples_at(item.spike_times_s)
            now.spikes += zip(samples.tolist(), item.spike_units.tolist(), strict=True)
        else:
            now.marks.append(tuple(item))
    for stream in streams:
        stream.voltage = np.concatenate(stream.rows) if stream.spec.channels else None
    return streams
