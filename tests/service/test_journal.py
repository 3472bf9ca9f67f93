"""The write path in one process, under power cuts that lose whatever was not synced."""

import errno
import shutil
import tempfile
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from synshift.chunk import LAST_SAMPLE
from synshift.formats import zarr_recording
from synshift.formats.zarr_arrays import DamagedError
from synshift.monitor import Monitor
from synshift.recording import Span
from synshift_service.config import StreamConfig
from synshift_service.errors import OverloadedError
from synshift_service.jobs import tasks
from synshift_service.recorder import Recorder
from synshift_service.settings import Settings
from synshift_service.storage import files
from synshift_service.storage.history import JournalRecording
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.store import StreamStore, initialise
from tests.service.rig import SMALL, experiment, experiment_chunks, monitor_events, noise

BLOCK_ROWS = 64


class Machine:
    """A stream on a disk that remembers what was synced."""

    def __init__(self, path, config):
        self.folder, self.config = StreamFolder(path / "rig-00000000"), config
        for name in ("journal", "detector", "segments"):
            (self.folder.path / name).mkdir(parents=True)
        initialise(self.folder, config, "warming_up")
        self.synced, self.listed, self.syncs, self.published = {}, set(), 0, {}
        self.boot()

    def sync(self, path):
        self.syncs += 1
        if path == self.folder.journal:
            self.listed = set(path.iterdir())
        elif path.parent == self.folder.journal:
            self.synced[path] = path.read_bytes()

    def boot(self):
        self.store = StreamStore(self.folder)
        self.store.events.on_publish = self._heard
        self.recorder = Recorder(self.store, Settings())
        self.recorder.recover()

    def _heard(self, entry):
        assert self.published.setdefault(entry.seq, entry) == entry

    def send(self, chunks):
        for chunk in chunks:
            self.recorder.append(chunk)
            if self.recorder.is_due:
                self.recorder.save()

    def cut_power(self):
        self.store.close()
        shutil.rmtree(self.folder.journal)
        self.folder.journal.mkdir()
        for path in self.listed:
            path.write_bytes(self.synced.get(path, b""))

    def assert_holds(self, chunks):
        self.store.commit()
        whole = Span(0, LAST_SAMPLE)
        with closing(JournalRecording(self.folder, self.config.spec, whole)) as recording:
            for found, sent in zip(recording.chunks_from(0), chunks, strict=True):
                np.testing.assert_equal(vars(found), vars(sent))


@contextmanager
def new_machine(config=SMALL, block_bytes=BLOCK_ROWS * 16):
    with tempfile.TemporaryDirectory() as path, pytest.MonkeyPatch.context() as patch:
        patch.setattr(zarr_recording, "_VOLTAGE_CHUNK_BYTES", (block_bytes, block_bytes))
        machine = Machine(Path(path), StreamConfig(**config))
        patch.setattr(files, "sync", machine.sync)
        try:
            yield machine
        finally:
            machine.store.close()


STEPS = st.tuples(
    st.sampled_from([1, 7, 32, 64, 200]),
    st.sampled_from([0, 0, 0, 5]),
    st.sampled_from(["", "", "commit", "checkpoint", "power cut"]),
)


@settings(max_examples=25)
@given(st.lists(STEPS, min_size=1, max_size=12))
def test_every_acknowledged_chunk_and_event_survives_a_power_cut(steps):
    with new_machine() as machine:
        chunks = []
        for samples, gap, then in steps:
            chunks.append(noise((chunks[-1].end_sample if chunks else 0) + gap, samples))
            assert machine.recorder.append(chunks[-1])
            if then == "power cut":
                machine.cut_power()
                machine.boot()
            elif then:
                machine.recorder.save(stopping=then == "checkpoint")
        machine.cut_power()
        machine.boot()
        assert not any(machine.recorder.append(chunk) for chunk in chunks)
        machine.assert_holds(chunks)
        machine.recorder.close()
        assert len(machine.published) == len(monitor_events(machine.config.spec, chunks))


def test_a_chunk_within_a_block_costs_one_sync():
    with new_machine() as machine:
        machine.send([noise(0, 10)])
        before = machine.syncs
        machine.send([noise(10, 10), noise(20, 10)])
        assert machine.syncs == before + 2


def test_a_restart_replays_seconds_however_long_the_stream(monkeypatch):
    with new_machine(block_bytes=2**18) as machine:
        machine.send(noise(start, 1000) for start in range(0, 63_000, 1000))
        machine.cut_power()
        replayed, update = [], Monitor.update
        monkeypatch.setattr(Monitor, "update", lambda m, c: replayed.append(c) or update(m, c))
        machine.boot()
        assert [chunk.start_sample for chunk in replayed] == [60_000, 61_000, 62_000]


def spoil(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"????")


def test_a_torn_last_chunk_is_dropped_and_can_be_sent_again():
    chunks = [noise(0, 10), noise(10, 10)]
    with new_machine() as machine:
        machine.send(chunks)
        machine.cut_power()
        spoil(machine.folder.block(0), 15 * 16)
        machine.boot()
        assert machine.store.journal.head.next_sample == 10
        machine.send(chunks[1:])
        machine.assert_holds(chunks)


@pytest.mark.parametrize("committed", [False, True])
def test_damage_to_an_acknowledged_chunk_is_reported_every_time(committed):
    with new_machine() as machine:
        machine.send([noise(0, 10), noise(10, 10), noise(20, 10)])
        if committed:
            machine.store.commit()
        machine.cut_power()
        spoil(machine.folder.block(0), 15 * 16)
        with pytest.raises(DamagedError, match=r"0\.block is damaged"):
            machine.boot()
        machine.store.commit()
        with pytest.raises(DamagedError):
            machine.recorder.append(noise(30, 10))
        assert "damaged" in machine.recorder.problem


def test_a_failed_sync_stores_nothing_and_the_detector_forgets_the_chunk(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with new_machine() as machine:
        machine.send([noise(0, 10)])
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(files, "sync", fail)
            machine.recorder.append(noise(50, 100))
        machine.send([noise(10, 100)])
        machine.cut_power()
        machine.boot()
        machine.assert_holds([noise(0, 10), noise(10, 100)])
        assert "gap" not in [entry.type for entry in machine.published.values()]


def test_lockstep_holds_data_from_a_segments_last_spike_until_its_result_is_committed():
    config = experiment().spec.model_dump() | {"lockstep": True, "spike_delay_s": 5}
    with new_machine(config, block_bytes=2**18) as machine:

        def assert_is_held():
            for action in (partial(machine.recorder.append, held), machine.recorder.close):
                with pytest.raises(OverloadedError, match="waits for segment 0"):
                    action()

        *taken, held = experiment_chunks()[60:94]
        machine.send(taken)
        (job,) = machine.store.jobs["segment"]
        assert taken[-1].start_sample < job.stop + 5 * 2000 < held.start_sample
        assert_is_held()
        assert not machine.recorder.append(taken[-1])
        machine.store.change_job(job, status="done")
        assert_is_held()
        machine.cut_power()
        machine.boot()
        assert_is_held()
        machine.store.change_job(job, status="failed")
        machine.store.commit()
        assert machine.recorder.append(held)


def test_sealing_links_the_blocks_of_a_later_segment_and_copies_only_its_ends():
    config = experiment().spec.model_dump()
    with new_machine(config, block_bytes=2**18) as machine:
        machine.send(experiment_chunks()[50:120])
        machine.recorder.close()
        job = machine.store.jobs["segment"][1]
        tasks.seal(machine.folder, machine.config, job, is_last=True)
        path = machine.folder.group("segment", 1)
        voltage = zarr.open_group(path, mode="r")["voltage"]
        np.testing.assert_array_equal(voltage, experiment().voltage(*job.span))
        linked = [chunk.stat().st_nlink == 2 for chunk in path.glob("voltage/c/*/0")]
        assert sum(linked) > 0.6 * len(linked) > 5
