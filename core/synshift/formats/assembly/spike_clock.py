"""Settle the unit of a file's spike times, and the rate at which they count samples."""

import math

from synshift.errors import InputError
from synshift.formats.assembly.timeline import Timeline
from synshift.formats.contents import Signal, SpikeTable
from synshift.formats.options import ReadOptions
from synshift.formats.timing import per_second

# A rate that is typed in, or worked out from rounded stamps, differs this little from the true one.
_SAME_RATE = 1e-3
# The two bands of a Neuropixels probe share one clock.
_AP_SAMPLES_PER_LFP_SAMPLE = 12


def settle_rate(
    timeline: Timeline | None, table: SpikeTable | None, options: ReadOptions
) -> float | None:
    """The rate at which spike times count samples. A given rate may not contradict the file."""
    given, own = options.sample_rate_hz, table and table.sample_rate_hz
    stated = [rate for rate in (own, timeline and timeline.rate_hz) if rate]
    wanted_by_spikes = table and not own and "samples" in (table.time_unit, options.time_unit)
    agrees = given is None or any(math.isclose(given, rate, rel_tol=_SAME_RATE) for rate in stated)
    if stated and not agrees and not wanted_by_spikes:
        raise InputError(
            "sample_rate_hz",
            f"is {given:g} but the file has {stated[0]:g} Hz; drop `sample_rate_hz`",
        )
    if own and timeline and table and table.from_first_sample:
        # A sorter is told the nominal rate, but it counts the samples of the calibrated clock.
        for factor in (1, _AP_SAMPLES_PER_LFP_SAMPLE):
            if math.isclose(own, factor * timeline.rate_hz, rel_tol=_SAME_RATE):
                return factor * timeline.rate_hz
    return own or given or (stated[0] if stated else None)


def spike_scale(
    table: SpikeTable,
    signal: Signal | None,
    rate_hz: float | None,
    options: ReadOptions,
    notes: list[str],
) -> float:
    """How many of the spike times' unit make a second."""
    unit, given = table.time_unit or options.time_unit, options.time_unit
    given_for_voltage = signal and signal.stamps is not None and signal.stamp_unit is None
    if given not in (None, unit) and not given_for_voltage:
        if table.unit_is_certain:
            notes.append("`time_unit` is not used: this format fixes the unit of its spike times.")
        else:
            notes.append(f"Spike times are read as {given}, as asked; the file says {unit}.")
            unit = given
    return per_second(unit, rate_hz, "the spike times")
