"""When a stream in lockstep waits. The client's restart test runs one over real sockets."""

import asyncio
from functools import partial
from unittest.mock import AsyncMock, Mock

import pytest

from synshift_service.errors import OverloadedError
from synshift_service.settings import Settings
from synshift_service.streams.stream import ServedStream
from testbed.rig import experiment, experiment_chunks
from tests.service.machine import new_machine


def lockstep_machine():
    config = experiment().spec.model_dump() | {"lockstep": True, "spike_delay_s": 5}
    return new_machine(config, block_bytes=2**18)


def test_data_is_held_from_a_segments_last_spike_until_its_result_is_committed():
    with lockstep_machine() as machine:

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


def test_a_held_chunk_starts_the_job_of_a_segment_that_was_not_yet_committed():
    *taken, held = experiment_chunks()[60:94]
    pool = Mock(upkeep=AsyncMock(side_effect=ValueError("the job has ended")))

    async def offer(machine):
        stream = ServedStream(machine.store, machine.recorder, pool, Mock(), Settings())
        await asyncio.sleep(0.1)  # for the save with which a stream begins
        with machine.store.locked():
            for chunk in taken:  # as when a recovery that was put off replays them
                machine.recorder.append(chunk)
        try:
            return await stream.append(lambda: held)
        finally:
            await stream.stop()

    with lockstep_machine() as machine:
        assert asyncio.run(offer(machine)) == held.end_sample
        assert machine.store.jobs["segment"][0].status == "failed"
