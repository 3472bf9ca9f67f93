"""Bringing the catalogue of an earlier format up to date, in one transaction."""

import json

from synshift_service.config import StreamConfig
from synshift_service.storage.catalogue import Catalogue


def migrate(catalogue: Catalogue) -> None:
    """A catalogue's format is SQLite's `user_version`, which format 1 left at 0."""
    if catalogue.execute("PRAGMA user_version").fetchone()[0] < 2:
        with catalogue.transaction():
            _to_format_2(catalogue)


def _to_format_2(catalogue: Catalogue) -> None:
    config = StreamConfig.model_validate_json(catalogue.get("config"))
    progress, head = (json.loads(catalogue.get(name)) for name in ("progress", "head"))
    progress["detector_chunks"] = head["chunks"]
    if config.deletes_voltage:
        progress["frozen_sample"] = progress["settled_sample"]
    query = "SELECT json FROM events WHERE type = 'state_changed' ORDER BY seq DESC"
    if last := catalogue.first(query):
        progress["reason"] = json.loads(last[0])["reason"]
    catalogue.put("progress", json.dumps(progress).encode())
    catalogue.execute("CREATE TABLE marks (number INTEGER PRIMARY KEY, json TEXT)")
    catalogue.execute("PRAGMA user_version = 2")
