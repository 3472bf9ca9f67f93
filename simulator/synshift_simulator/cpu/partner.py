"""A second thread for the conductance models, which takes half of the neurons in each step.

A step lasts microseconds, too short to wake a sleeping thread, so the two meet at one word of
memory, `turn`. The main thread offers the upper half, works through the lower, and takes the offer
back if it still stands. So a partner that gets no core holds nothing up, and who does the work
makes no difference to the result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Thread

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cpu.compile import inlined
from synshift_simulator.cpu.conductance import Membranes, advance
from synshift_simulator.cpu.intrinsics import VALUES_PER_CACHE_LINE, compare_and_swap

_IDLE, _OFFERED, _TAKEN, _DONE, _DISMISSED = range(5)


@contextmanager
def partnered(
    serve: Callable[[Membranes, Array], None], membranes: Membranes, turn: Array
) -> Iterator[None]:
    """Run `serve`, a compiled `take_offers`, on another thread for the duration."""
    turn[0] = _IDLE
    thread = Thread(target=serve, args=(membranes, turn), name="synshift-simulator", daemon=True)
    thread.start()
    try:
        yield
    finally:
        turn[0] = _DISMISSED
        thread.join()


@inlined
def advance_and_offer(model_code: int, membranes: Membranes, turn: Array) -> None:
    """One step of all neurons, with or without a partner."""
    compare_and_swap(turn, _IDLE, _OFFERED)
    advance(model_code, membranes, np.int64(0), _middle(membranes))
    if compare_and_swap(turn, _OFFERED, _IDLE) == _OFFERED:
        advance(model_code, membranes, _middle(membranes), len(membranes.charge))
    else:
        while compare_and_swap(turn, _DONE, _IDLE) != _DONE:
            pass


@inlined
def take_offers(model_code: int, membranes: Membranes, turn: Array) -> None:
    found = _IDLE
    while found != _DISMISSED:
        found = compare_and_swap(turn, _OFFERED, _TAKEN)
        if found == _OFFERED:
            advance(model_code, membranes, _middle(membranes), len(membranes.charge))
            compare_and_swap(turn, _TAKEN, _DONE)


@inlined
def _middle(membranes: Membranes) -> int:
    return len(membranes.charge) // (2 * VALUES_PER_CACHE_LINE) * VALUES_PER_CACHE_LINE
