import _thread
import threading

import numpy as np
import pytest

from synshift import InputError, StreamSpec
from synshift_client import QueueFullError, Sender, UnreachableError

SPEC = StreamSpec(sample_rate_hz=1000, channels=1)


def test_a_stalled_service_never_blocks_the_caller_and_nothing_is_dropped():
    gate, delivered = threading.Event(), []
    buffer = np.zeros((10, 1))
    with Sender(lambda c: (gate.wait(60), delivered.append(c)), SPEC, 0, 250) as sender:
        for value in range(3):
            buffer[:] = value
            sender.send(buffer)
        with pytest.raises(QueueFullError, match="samples 30 to 40 were not taken"):
            sender.send(buffer)
        assert (delivered, sender.next_sample, sender.queued_bytes) == ([], 30, 240)
        gate.set()
        sender.flush()
        sender.send(buffer, start_sample=40)
    sent = [(chunk.start_sample, chunk.voltage[0, 0]) for chunk in delivered]
    assert sent == [(0, 0), (10, 1), (20, 2), (40, 2)]


def test_a_failure_reaches_the_caller_and_the_data_is_kept():
    def fail(_):
        raise UnreachableError("gone")

    sender = Sender(fail, SPEC, 0, 1000)
    sender.send(np.ones((10, 1)))
    for call in (sender.flush, lambda: sender.send(np.ones((10, 1))), sender.close):
        with pytest.raises(UnreachableError, match="gone"):
            call()
    assert [chunk.end_sample for chunk in sender.unsent] == [10]


def test_bad_data_is_refused_in_the_callers_thread():
    with Sender(print, SPEC, 0, 1000) as sender, pytest.raises(InputError, match="transpose"):
        sender.send(np.ones((1, 10)))


def test_ctrl_c_ends_a_flush_that_no_signal_wakes():
    gate = threading.Event()
    with Sender(lambda _: gate.wait(5), SPEC, 0, 1000) as sender:
        sender.send(np.ones((10, 1)))
        threading.Timer(0.2, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            sender.flush()
        assert sender.unsent
        gate.set()
