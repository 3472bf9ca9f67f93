"""The limits on what a stream may be and hold. The limits on traffic are in `api`."""

from collections.abc import Collection

from synshift.chunk import LAST_SAMPLE, Chunk
from synshift.errors import InputError
from synshift.formats.wire import TooLargeError
from synshift.spec import StreamSpec
from synshift.spikes import distinct
from synshift_service.settings import Settings
from synshift_service.storage.journal.writer import Journal

_MAX_NAME_LENGTH = 256


def check_spec(spec: StreamSpec, limits: Settings) -> None:
    _at_most("channels", spec.channels, "channels", limits, "max_channels")
    _at_most("unit_ids", len(spec.unit_ids or ()), "units", limits, "max_units")
    for field in ("unit_ids", "channel_units", "channel_names"):
        _check_names(field, getattr(spec, field) or ())


def check_chunk(chunk: Chunk, spec: StreamSpec, journal: Journal, limits: Settings) -> None:
    """Check a chunk that is about to follow what the journal holds."""
    head, rate = journal.head, spec.sample_rate_hz
    if chunk.end_sample > LAST_SAMPLE:
        raise InputError("start_sample", f"puts the chunk's end past sample {LAST_SAMPLE}")
    if head.first_sample is not None:
        gap_s = (chunk.start_sample - head.next_sample) / rate
        _at_most("start_sample", gap_s, "s of gap", limits, "max_gap_s")
    _at_most("sample_count", chunk.sample_count / rate, "s", limits, "max_gap_s")
    if not chunk.sample_count and chunk.start_sample != head.next_sample:
        raise InputError(
            "start_sample",
            f"is {chunk.start_sample} in a chunk with no samples; give {head.next_sample}",
        )
    if len(chunk.spike_units) > limits.max_spikes:
        raise TooLargeError(
            "spike_units",
            f"has {len(chunk.spike_units)} spikes and the limit is {limits.max_spikes}; "
            "send shorter chunks",
        )
    if spec.unit_ids is None and len(chunk.spike_units):
        _check_new_units(chunk, spec, journal.units, limits)


def check_mark(label: str, count: int, limits: Settings) -> None:
    _check_names("label", [label])
    _at_most("time_s", count, "marks", limits, "max_marks")


def _check_new_units(
    chunk: Chunk, spec: StreamSpec, known: set[int | str], limits: Settings
) -> None:
    if new := distinct(chunk.spike_units, limits.max_units + 1) - known:
        _at_most("spike_units", len(known) + len(new), "units or more", limits, "max_units")
        _check_names("spike_units", new)
        named = (unit for unit in spec.channel_units or () if unit is not None)
        if len({type(unit) for unit in (*new, *known, *named)}) > 1:
            raise InputError("spike_units", "numbers and text are mixed; use one kind of id")


def _check_names(field: str, names: Collection[object]) -> None:
    for name in names:
        if not isinstance(name, str):
            continue
        if len(name) > _MAX_NAME_LENGTH:
            raise InputError(
                field, f"holds {name!r:.40}; use {_MAX_NAME_LENGTH} characters at most"
            )
        if any(c == "\0" or "\ud800" <= c <= "\udfff" or ord(c) > 0x10FFFF for c in name):
            raise InputError(field, f"holds {name!a:.40}, which is not valid text")


def _at_most(field: str, amount: float, what: str, limits: Settings, name: str) -> None:
    if amount > (limit := getattr(limits, name)):
        flag = "--" + name.replace("_", "-")
        raise InputError(
            field, f"makes {amount!s:.20} {what}, and the limit is {limit:.10g}; see serve {flag}"
        )
