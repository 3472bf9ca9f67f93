"""This evidence's objects in checkpoints of earlier releases.

Format 1 knew second differences only. An upgraded stream goes on with its own blocks, reference and
null, and looks for a better filter as any stream does.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from synshift.checkpoint import StoredObject
from synshift.detection.evidence.covariance.inference.windows import STEP_EPOCHS, WINDOW_EPOCHS
from synshift.detection.evidence.covariance.patterns import pairs

Fields = dict[str, Any]

# What format 1 took for granted.
_BLOCK_S = 0.016
_FEWEST_ROWS = 24
_LOOKBACK_S = 12.0


def covariance_from_format_1(stored: StoredObject) -> Any:
    """One object of format 1, which was stored under the name of its class, in today's format.

    Those inside it have had their turn.
    """
    if stored.tag in _UNCHANGED:
        return _object(_UNCHANGED[stored.tag], **stored.fields)
    return _CHANGED[stored.tag](stored.fields) if stored.tag in _CHANGED else stored


def _object(name: str, **fields: Any) -> StoredObject:
    return StoredObject(f"covariance.{name}", fields)


def _timescale(old: Fields) -> StoredObject:
    rows = max(round(_BLOCK_S * old["sample_rate_hz"] / (old["pool"] * old["hop"])), _FEWEST_ROWS)
    return _object("timescale", **old, rows=rows, taps=None, noise_to_signal=1.0)


def _reference(old: Fields) -> StoredObject:
    crosstalk = [np.zeros(0, np.int64) for _ in old["modes"]]
    return _object(
        "reference",
        summary=old["summary"],
        pattern=old["pattern"],
        exclusions=_object("exclusions", modes=old["modes"], crosstalk=crosstalk),
        is_noisy=False,
        examined=old["blocks_behind_modes"],
    )


def _activity(old: Fields) -> StoredObject:
    zero = old.pop("zero")
    return _object("activity_tracker", zero=zero, steps=StoredObject("activity_steps", old))


def _null(old: Fields) -> StoredObject:
    """The longest window is new, and starts from the one before it."""
    fields = {name: [*old[name], old[name][-1]] for name in ("factors", "spreads")}
    fields |= {"log_ratios": [*old["log_ratios"], []], "lengths": list(WINDOW_EPOCHS)}
    return StoredObject("empirical_null", fields | {"epochs": old["ticks"]})


def _history(old: Fields) -> StoredObject:
    """The buckets of format 1 overlapped, one list for each length. The longest are taken."""
    reference, absorbed = old["reference"], old["absorbed"]
    if reference is None and (gathered := old["gathered"]) is not None:
        sizes = [group.stop - group.start for group in pairs.groups(len(gathered.fields["sound"]))]
        modes = [np.zeros((0, size), np.float32) for size in sizes]
        fields = {"summary": gathered, "pattern": None, "modes": modes, "blocks_behind_modes": 0}
        reference = _reference(fields)
    held: dict[int, tuple[StoredObject, int]] = {}
    for level, buckets in enumerate(old["levels"]):
        end = old["ticks"] >> level
        held |= {(end - k) << level: (b, 1 << level) for k, b in enumerate(buckets[::-1], 1)}
    recent: Fields = {"buckets": [], "lengths": [], "longest": STEP_EPOCHS}
    # The windows need buckets that begin on a step, so a few epochs before that may be dropped.
    at = absorbed + -absorbed % STEP_EPOCHS
    while at in held:
        bucket, length = held[at]
        recent["buckets"].append(bucket)
        recent["lengths"].append(length)
        at += length
    return _object(
        "segment_history",
        reference=reference,
        origin=old["origin"],
        epochs=sum(recent["lengths"]) if at > old["ticks"] else old["ticks"],
        recent=StoredObject("history", recent),
        absorbed=absorbed,
        older=StoredObject("history", {"buckets": [], "lengths": [], "longest": 2**40}),
        oldest=None,
    )


def _overlap_test(old: Fields, reference: StoredObject | None) -> StoredObject:
    """Format 1 kept each block's loss of overlap with the reference, and nothing of its level."""
    reference = deepcopy(reference)
    pattern = reference.fields["pattern"] if reference and old["template"] else None
    weight, zero, overlaps = 1.0, np.zeros(0), np.zeros(0)
    if reference is not None:
        summary = reference.fields["summary"].fields
        zero = np.full(len(summary["sound"]), np.nan)
        if pattern is not None:
            squares, noise, free = pattern.fields["rows"].sum(axis=1) / 2
            weight = float(free / (squares * noise * summary["blocks"]))
            zero = np.where(pattern.fields["usable"], pattern.fields["level"], zero)
            overlaps = (1 - np.array(old["losses"])) * old["energy"]
    sums = np.zeros((len(overlaps) + 1, 5))
    sums[1:, :3] = weight * np.cumsum(overlaps[:, None] ** np.arange(3), axis=0)
    return _object(
        "overlap_test",
        series=_object("overlap_series", sums=sums, end=len(overlaps), blocks=len(overlaps)),
        reference=reference,
        pattern=deepcopy(pattern),
        totals=old["totals"],
        weight=weight,
        zero=zero,
    )


def _tester(old: Fields, timescale: StoredObject) -> StoredObject:
    judge, scale = old["judge"], timescale.fields
    overlap = _overlap_test(judge["overlap"], old["history"].fields["reference"])
    block_s = scale["rows"] * scale["pool"] * scale["hop"] / scale["sample_rate_hz"]
    # It stays armed for the rest of the epoch, at the end of which the delay is worked out.
    is_armed = old["armed"] and overlap.fields["pattern"] is not None
    seen_at = overlap.fields["series"].fields["blocks"]
    delay_s = 2 * block_s if is_armed else None
    kept = ("duplicates", "score", "recent", "channels", "history")
    return _object(
        "segment_tester",
        **{name: old[name] for name in kept},
        timescale=timescale,
        threshold=judge["threshold"],
        novelty=_object("novelty_test", null=judge["null"], is_fine=True),
        overlap=overlap,
        estimate=_object(
            "delay_estimate", delay_s=delay_s, promised_s=delay_s, block_s=block_s, seen_at=seen_at
        ),
        renewal=_object("renewal", outdated=old["outdated_windows"]),
        latest_epoch=old["latest_tick"],
        epoch=old["tick"],
    )


def _watcher(old: Fields) -> StoredObject:
    channels, rate_hz = old["channels"], old["rate_hz"]
    gone = ("trials", "round", "timescale", "watch")
    return _object(
        "watcher",
        **{name: value for name, value in old.items() if name not in gone},
        uncut_samples=0,
        earliest=0,
        lookback=round(_LOOKBACK_S * rate_hz),
        selector=_object(
            "selector", channels=channels, rate_hz=rate_hz, race=None, due=0, since=None
        ),
        tester=_tester(old["watch"], old["timescale"]),
    )


_UNCHANGED = {
    "ArtefactLog": "artefact_log",
    "ChannelHealth": "channel_health",
    "Duplicates": "duplicates",
    "Pattern": "pattern",
    "PendingAlarm": "pending_alarm",
}
# Those that give plain fields are taken up by the object that held them.
_CHANGED: dict[str, Callable[[Fields], Any]] = {
    "ActivityWatch": _activity,
    "Block": lambda old: _object("block", **old, synchrony=0.0, loadings=None),
    "Gatherer": lambda old: _object("summary_builder", **old, loading_sum=0 * old["unsound"]),
    "History": _history,
    "Judge": dict,
    "NullModel": _null,
    "OverlapTest": dict,
    "Reference": _reference,
    "SubspaceDetector": _watcher,
    "Summary": lambda old: _object("summary", **old, loading_sum=0 * old["sound"]),
    "Timescale": _timescale,
    "Trial": dict,
    "Watch": dict,
}
