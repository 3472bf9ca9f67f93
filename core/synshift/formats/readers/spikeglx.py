"""SpikeGLX: a .bin of samples beside a .meta, for each stream and trigger.

neo works out the gains. Its own reader is not used, because it takes in every file near the one
that was named, and counts each trigger's time from 0.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from synshift.errors import InputError
from synshift.formats.contents import Contents, Piece, Signal, listing
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Bytes, FileArray, end_to_end, some_columns
from synshift.formats.selection import pick_series

_SAMPLE = np.dtype("<i2")


class _Trigger(NamedTuple):
    path: Path
    facts: dict[str, Any]
    first_sample: int
    """Counted from the start of the run."""
    samples: int


def read(path: Path, options: ReadOptions) -> Contents:
    """A file alone, or every trigger of one stream in a folder."""
    files = sorted(path.rglob("*.bin")) if path.is_dir() else [path.with_suffix(".bin")]
    streams: dict[str, list[_Trigger]] = {}
    for trigger in (_trigger(file) for file in files if file.with_suffix(".meta").is_file()):
        streams.setdefault(trigger.facts["stream_name"], []).append(trigger)
    if not streams:
        raise InputError(str(path), "has a SpikeGLX .meta, but no .bin beside it")
    sizes = {
        name: (first.facts["num_chan"], first.facts["sampling_rate"])
        for name, (first, *_) in streams.items()
    }
    notes: list[str] = []
    triggers = streams[pick_series(sizes, options.series, notes)]
    triggers.sort(key=lambda trigger: trigger.first_sample)
    _check_one_run(path, triggers)
    return Contents("SpikeGLX", _signal(triggers), None, notes)


def _trigger(path: Path) -> _Trigger:
    neo = from_extra("neo.rawio.spikeglxrawio", "Reading SpikeGLX")
    meta = neo.read_meta_file(path.with_suffix(".meta"))
    # SpikeGLX adds the size when it closes a file, which after a crash it never did.
    meta["fileSizeBytes"] = size = path.stat().st_size
    with quietly():
        facts = neo.extract_stream_info(path.with_suffix(".meta"), meta)
    samples = size // (_SAMPLE.itemsize * facts["num_chan"])
    return _Trigger(path, facts, int(meta.get("firstSample", 0)), samples)


def _check_one_run(folder: Path, triggers: list[_Trigger]) -> None:
    runs = {trigger.path.name.rpartition("_g")[0] for trigger in triggers}
    overlap = any(a.first_sample + a.samples > b.first_sample for a, b in pairwise(triggers))
    if len(runs) > 1 or overlap:
        names = listing(trigger.path.name for trigger in triggers)
        raise InputError(
            str(folder), f"holds several runs, or overlapping files; give one of {names}"
        )


def _signal(triggers: list[_Trigger]) -> Signal:
    facts = triggers[0].facts
    names, rate_hz = facts["channel_names"], facts["sampling_rate"]
    # The last word of a sample may be the sync line, or digital inputs.
    analog = np.flatnonzero([not name.startswith(("SY", "XD")) for name in names])
    parts = [
        FileArray(Bytes.of(path), 0, (samples, len(names)), _SAMPLE)
        for path, _, _, samples in triggers
    ]
    return Signal(
        some_columns(end_to_end(parts), analog),
        rate_hz,
        [Piece(trigger.first_sample / rate_hz, trigger.samples) for trigger in triggers],
        names=[names[at] for at in analog],
        gain=np.asarray(facts["channel_gains"])[analog],
        unit=facts["units"],
        kind="extracellular",
    )
