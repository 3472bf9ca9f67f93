"""Hold BLAS to one thread while synshift computes.

Its sums round differently with the number of threads, so a notebook, the service and a cluster
would disagree in the last digits. The matrices are too small to gain from threads anyway.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (loads scipy's own BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController().select(user_api="blas").lib_controllers
_lock = threading.Lock()
_holders = 0
_before: list[int] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the last thread to leave puts it back."""
    global _holders, _before
    with _lock:
        if not _holders:
            _before = [library.get_num_threads() for library in _LIBRARIES]
            _set([1] * len(_LIBRARIES))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _set(_before)


def _set(counts: list[int]) -> None:
    for library, count in zip(_LIBRARIES, counts, strict=True):
        library.set_num_threads(count)
