"""Small chunks compute one at a time, but nothing waits long for another."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from synshift_service.streams import ingest_lock as turns
from synshift_service.streams.ingest_lock import turn


def take_turn(size_bytes):
    with turn(size_bytes):
        return True


@pytest.fixture
def other(monkeypatch):
    monkeypatch.setattr(turns, "_lock", threading.Lock())
    monkeypatch.setattr(turns, "_LONGEST_WAIT_S", 60)
    with ThreadPoolExecutor(2) as threads:
        yield lambda size_bytes: threads.submit(take_turn, size_bytes)


def test_a_small_chunk_waits_for_its_turn_and_a_large_one_does_not(other):
    with turn(1000):
        small = other(1000)
        assert other(2**24).result(30)
        with pytest.raises(TimeoutError):
            small.result(0.05)
    assert small.result(30)


def test_a_turn_that_never_ends_stops_nobody(other, monkeypatch):
    monkeypatch.setattr(turns, "_LONGEST_WAIT_S", 0.01)
    with turn(1000):
        assert other(1000).result(30)


def test_a_failure_ends_the_turn(other):
    with pytest.raises(ZeroDivisionError), turn(1000):
        _ = 1 / 0
    assert other(1000).result(30)
