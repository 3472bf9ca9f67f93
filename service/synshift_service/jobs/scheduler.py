"""What is to be done for one stream, worked out from its committed state and nothing else.

There is no queue to lose: after a restart the same state calls for the same work. The work runs
in lanes, so that neither a long reconstruction nor an absent archive keeps the disk from being
freed. Each lane takes one step at a time, and sleeps when it has none until the next commit.
"""

import asyncio
import logging
import shutil
import time
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from synshift.formats.zarr_store.arrays import DamagedError
from synshift.recording import Span
from synshift_service.bell import Bell
from synshift_service.errors import NotFoundError, one_line
from synshift_service.jobs import folding, tasks
from synshift_service.jobs.backoff import with_backoff
from synshift_service.jobs.pool import Pool
from synshift_service.storage import retention
from synshift_service.storage.location import Location
from synshift_service.storage.segments.sources import SpanSource
from synshift_service.storage.state import Job, Snapshot
from synshift_service.storage.store import StreamStore

log = logging.getLogger(__name__)

Changes = dict[str, Any]

_PAUSE_AFTER_FAULT_S = 30.0


class Scheduler:
    def __init__(self, store: StreamStore, recover: Callable[[], None], pool: Pool) -> None:
        """`recover` brings back the events of a crash. It is called before any change."""
        self._store, self._recover, self._pool = store, recover, pool
        self._config, self._folder = store.config, store.folder
        self.bell = Bell()
        self.problems: dict[object, str] = {}
        """What keeps each lane from its work, where that is not shown on a job."""
        self._fold_failed_at: int | None = None
        steps = self._keep_journal, self._finish_segment, self._answer_request, self._tidy_segment
        self._lanes = [asyncio.create_task(self._run_lane(step)) for step in steps]

    async def stop(self) -> None:
        for lane in self._lanes:
            lane.cancel()
        await asyncio.wait(self._lanes)

    async def _run_lane(self, step: Callable[[Snapshot], Awaitable[bool]]) -> None:
        async def waiting(reason: str) -> None:
            self.problems[step] = reason

        while True:
            change = self.bell.next_ring
            try:
                busy = await with_backoff(lambda: step(self._store.committed), waiting)
            except NotFoundError:
                return
            except Exception as error:
                await waiting(one_line(error))
                log.exception("upkeep failed", extra={"stream": self._folder.stream_id})
                await asyncio.sleep(_PAUSE_AFTER_FAULT_S)
                continue
            self.problems.pop(step, None)
            if not busy:
                await change.wait()

    async def _keep_journal(self, state: Snapshot) -> bool:
        """Free what can be freed, seal closed segments, and fold the open one."""
        if await asyncio.to_thread(retention.trim, self._store):
            return True
        job = next((j for j in state.segments if j.status == "pending" and not j.sealed), None)
        if job is None:
            return await self._fold(state)
        if not self._store.can_seal(job, state):
            return False
        await self._advance(job, partial(self._seal, job, state))
        return True

    async def _seal(self, job: Job, state: Snapshot) -> Changes:
        is_last = job.stop == state.head.next_sample
        seal = partial(tasks.seal, self._folder, self._config, job, is_last=is_last)
        return {"local": True, "has_voltage": await self._pool.upkeep(seal)}

    async def _fold(self, state: Snapshot) -> bool:
        index = len(state.segments)
        if self._fold_failed_at == index:
            return False
        self.problems.pop("fold", None)
        if not (task := folding.next_fold(self._folder, self._config, state)):
            return False
        try:
            folded = await self._pool.upkeep(task)
        except DamagedError as error:
            # The voltage stays on disk, and the segment's job will meet the fault and report it.
            self._fold_failed_at, self.problems["fold"] = index, one_line(error)
            log.exception("folding failed", extra={"stream": self._folder.stream_id})
            return False
        await self._commit(partial(self._store.note, folded_sample=folded))
        return True

    async def _finish_segment(self, state: Snapshot) -> bool:
        """In order, so that `reconstructed` events come in the order of their segments."""
        job = next((job for job in state.segments if job.status == "pending"), None)
        if job is None or not job.sealed:
            return False
        archive = self._archive_for(job)
        step = partial(self._upload, job, archive) if archive else partial(self._reconstruct, job)
        await self._advance(job, step)
        return True

    async def _answer_request(self, state: Snapshot) -> bool:
        job = next((job for job in state.reconstructions if job.status == "pending"), None)
        if job is not None:
            await self._advance(job, partial(self._reconstruct, job))
        return job is not None

    async def _upload(self, job: Job, archive: Location) -> Changes:
        await self._pool.transfer(partial(tasks.upload, self._local(job), archive))
        return {"archive": archive}

    async def _reconstruct(self, job: Job) -> Changes:
        archive = job.archive or self._archive_for(job)
        order, found = await self._run(job, archive or self._local(job))
        changes = {"status": "done" if found else "no_spikes", "stop": order.source.span.stop}
        if job.kind == "reconstruction" and found:
            return changes | {"archive": archive, "local": archive is None}
        return changes

    async def _run(self, job: Job, target: Location) -> tuple[tasks.Order, bool]:
        order = self._order(job, self._store.committed, target, remote=True)
        cluster = self._pool.cluster
        if cluster and all(self._cluster_can_read(part.group) for part in order.source.parts):
            return order, await cluster.run(partial(tasks.reconstruct, order))
        async with self._pool.reconstructions:
            # Nothing of a pending segment is ever deleted, so its job need hold nothing up.
            safe = job.kind == "segment"
            with nullcontext(self._store.committed) if safe else self._store.reading() as state:
                order = self._order(job, state, target, remote=False)
                return order, await self._pool.worker.run(partial(tasks.reconstruct, order))

    def _order(self, job: Job, state: Snapshot, target: Location, *, remote: bool) -> tasks.Order:
        span = job.span
        if job.provisional:
            # As far as the segment has come by now, since its folded voltage may be that far too.
            ends = (segment.stop for segment in state.segments if segment.start == job.start)
            span = Span(job.start, next(ends, state.head.next_sample))
        source = SpanSource.of(self._folder, self._config, state, span, prefer_archive=remote)
        return tasks.Order(source, job.settings, target, job.kind)

    def _cluster_can_read(self, group: Location | None) -> bool:
        """With no archive, the cluster shares the data folder. The journal is never shared."""
        return group is not None and not (group.is_local and self._pool.archive)

    async def _tidy_segment(self, state: Snapshot) -> bool:
        """Delete a copy that has been archived, or voltage that is past its retention."""
        expired = self._config.retained_from(state.head.next_sample)
        for job in state.segments:
            if job.status in ("pending", "failed"):
                continue
            if job.local and job.archive:
                if await self._drop_local_copy(job):
                    return True
            elif job.has_voltage and job.stop <= expired and self._store.may_delete():
                group = job.archive or self._local(job)
                await self._pool.transfer(partial(tasks.drop_voltage, group))
                await self._change(job, has_voltage=False)
                return True
        return False

    async def _drop_local_copy(self, job: Job) -> bool:
        if not self._store.may_delete():
            return False
        path = self._folder.group(job.kind, job.index)
        await asyncio.to_thread(shutil.rmtree, path, ignore_errors=True)
        await self._change(job, local=False)
        return True

    def _local(self, job: Job) -> Location:
        return Location.of(self._folder.group(job.kind, job.index))

    def _archive_for(self, job: Job) -> Location | None:
        """Where a job's group is to go, unless there is no archive or it is there already."""
        if self._pool.archive is None or job.archive:
            return None
        path = self._folder.group(job.kind, job.index)
        return self._pool.archive / path.relative_to(self._folder.path.parent).as_posix()

    async def _advance(self, job: Job, step: Callable[[], Awaitable[Changes]]) -> None:
        """Take a job one step on, and record how that went."""
        about = {"stream": self._folder.stream_id, job.kind: job.index}
        began = time.perf_counter()

        async def waiting(reason: str) -> None:
            log.warning("a job is waiting", extra=about | {"reason": reason})
            await self._change(job, error=reason)

        try:
            changes = await with_backoff(step, waiting) | {"error": None}
        except Exception as error:
            changes = {"status": "failed", "error": one_line(error)}
            log.exception("a job failed", extra=about)
        await self._change(job, **changes)
        if changes.get("status") == "done":
            log.info("reconstructed", extra=about | {"s": round(time.perf_counter() - began, 3)})

    async def _change(self, job: Job, **changes: Any) -> None:
        await self._commit(partial(self._store.change_job, job, **changes))

    async def _commit(self, change: Callable[[], None]) -> None:
        """Make a change once, and commit it however long the disk is full."""

        def locked(*actions: Callable[[], None]) -> Awaitable[None]:
            return asyncio.to_thread(self._store.perform, *actions)

        # Events that were published before a crash must have their numbers back first.
        await with_backoff(lambda: locked(self._recover, change))
        await with_backoff(lambda: locked(self._store.commit))
