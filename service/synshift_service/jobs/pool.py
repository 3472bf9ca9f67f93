"""The places where tasks run, which all streams share. Each queue is first come, first served."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from synshift_service.jobs.cluster import Cluster
from synshift_service.jobs.worker import Worker
from synshift_service.settings import Settings
from synshift_service.storage.location import Location

T = TypeVar("T")


class Pool:
    """Upkeep frees the disk, so it never queues behind a reconstruction or a slow archive."""

    def __init__(self, settings: Settings) -> None:
        self.archive: Location | None = None
        if settings.archive:
            self.archive = Location(url=settings.archive, endpoint=settings.archive_endpoint)
            self.archive.store()  # so that a missing extra is reported at the start
        self.cluster = Cluster(settings.scheduler) if settings.scheduler else None
        self.worker = Worker(settings.job_niceness)
        self._upkeep, self._transfers, self.reconstructions = (
            asyncio.Semaphore(settings.jobs) for _ in range(3)
        )
        self.current_results = asyncio.Semaphore(1)

    async def upkeep(self, task: Callable[[], T]) -> T:
        async with self._upkeep:
            return await self.worker.run(task)

    async def transfer(self, task: Callable[[], T]) -> T:
        async with self._transfers:
            return await self.worker.run(task)

    async def stop(self) -> None:
        await self.worker.stop()
        if self.cluster:
            await self.cluster.stop()
