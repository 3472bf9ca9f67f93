"""A stream's SQLite database: all that is not voltage or a finished Zarr group."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from google_crc32c import value as crc32c

from synshift.formats.zarr_store.arrays import DamagedError

_SCHEMA = """
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, checksum INTEGER, value BLOB);
CREATE TABLE chunks (
    number INTEGER PRIMARY KEY, start INTEGER, stop INTEGER,
    voltage_checksum INTEGER, spikes_checksum INTEGER
);
CREATE INDEX chunks_by_stop ON chunks (stop);
CREATE TABLE spikes (number INTEGER PRIMARY KEY, first_s REAL, last_s REAL, packed BLOB);
CREATE TABLE units (id PRIMARY KEY, first_s REAL);
CREATE TABLE stretches (start INTEGER PRIMARY KEY, stop INTEGER, first_row INTEGER);
CREATE TABLE blocks (
    first_row INTEGER PRIMARY KEY, capacity INTEGER, filled INTEGER, checksum INTEGER
);
CREATE TABLE events (seq INTEGER PRIMARY KEY, type TEXT, json TEXT);
CREATE INDEX events_by_type ON events (type);
CREATE TABLE readings (
    level INTEGER, bin INTEGER, time_s REAL, statistic REAL, threshold REAL,
    PRIMARY KEY (level, bin)
) WITHOUT ROWID;
CREATE TABLE jobs (kind TEXT, number INTEGER, json TEXT, PRIMARY KEY (kind, number));
CREATE TABLE marks (number INTEGER PRIMARY KEY, json TEXT);
PRAGMA user_version = 2;
COMMIT;
"""
_SETTINGS = """
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA secure_delete = OFF;
PRAGMA journal_size_limit = 16777216;
PRAGMA cache_size = -512;
"""


class Catalogue:
    """One connection, for one thread at a time. A transaction is on disk when it ends."""

    def __init__(self, path: Path, mode: Literal["ro", "rw", "rwc"] = "ro") -> None:
        self._path = path
        if mode != "rwc" and not path.exists():
            raise DamagedError(f"{path} is missing")
        self._db = sqlite3.connect(
            f"{path.as_uri()}?mode={mode}", uri=True, isolation_level=None, check_same_thread=False
        )
        try:
            self._db.executescript(_SCHEMA if mode == "rwc" else _SETTINGS)
        except sqlite3.Error:
            self._db.close()
            raise
        self.execute = self._db.execute
        self.executemany = self._db.executemany

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.rollback()

    def first(self, query: str, *parameters: object) -> Any:
        """The first row that a query finds, or None."""
        return self._db.execute(f"{query} LIMIT 1", parameters).fetchone()

    def get(self, name: str) -> bytes:
        checksum, value = self.first("SELECT checksum, value FROM facts WHERE name = ?", name)
        if crc32c(value) != checksum:
            raise DamagedError(f"{self._path} is damaged: its {name} fails its checksum")
        return value

    def put(self, name: str, value: bytes) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?, ?)", (name, crc32c(value), value))
