"""Small chunks compute one at a time, but nothing waits long for another."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from synshift_service.streams import ingest_lock as module
from synshift_service.streams.ingest_lock import ingest_lock


def take_lock(size_bytes):
    with ingest_lock(size_bytes):
        return True


@pytest.fixture
def other(monkeypatch):
    monkeypatch.setattr(module, "_lock", threading.Lock())
    monkeypatch.setattr(module, "_LONGEST_WAIT_S", 60)
    with ThreadPoolExecutor(2) as threads:
        yield lambda size_bytes: threads.submit(take_lock, size_bytes)


def test_a_small_chunk_waits_for_the_lock_and_a_large_one_does_not(other):
    with ingest_lock(1000):
        small = other(1000)
        assert other(2**24).result(30)
        with pytest.raises(TimeoutError):
            small.result(0.05)
    assert small.result(30)


def test_a_lock_that_is_never_released_stops_nobody(other, monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_WAIT_S", 0.01)
    with ingest_lock(1000):
        assert other(1000).result(30)


def test_a_failure_releases_the_lock(other):
    with pytest.raises(ZeroDivisionError), ingest_lock(1000):
        _ = 1 / 0
    assert other(1000).result(30)
