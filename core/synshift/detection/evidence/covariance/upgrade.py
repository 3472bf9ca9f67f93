"""This evidence's objects in checkpoints of earlier releases."""

from typing import Any

from synshift.checkpoint import StoredObject

# Format 1 stored each object under the name of its class.
_TAGS_OF_FORMAT_1 = {
    "ActivityWatch": "covariance.activity_watch",
    "ArtefactLog": "covariance.artefact_log",
    "Block": "covariance.block",
    "ChannelHealth": "covariance.channel_health",
    "Duplicates": "covariance.duplicates",
    "Gatherer": "covariance.gatherer",
    "History": "covariance.history",
    "Judge": "covariance.judge",
    "NullModel": "covariance.null_model",
    "OverlapTest": "covariance.overlap_test",
    "Pattern": "covariance.pattern",
    "PendingAlarm": "covariance.pending_alarm",
    "Reference": "covariance.reference",
    "SubspaceDetector": "covariance.watcher",
    "Summary": "covariance.summary",
    "Timescale": "covariance.timescale",
    "Trial": "covariance.trial",
    "Watch": "covariance.watch",
}


def covariance_from_format_1(stored: StoredObject) -> Any:
    """One object of format 1 in today's format. Those inside it have had their turn."""
    fields = {_renamed(name): value for name, value in stored.fields.items()}
    return StoredObject(_TAGS_OF_FORMAT_1.get(stored.tag, stored.tag), fields)


def _renamed(field: str) -> str:
    names = {"judge": "scorer", "trials": "candidates", "watch": "tester"}
    return names.get(field, field.replace("tick", "epoch"))
