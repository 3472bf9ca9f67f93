"""Running tasks on a Dask cluster. Dask itself reruns the task of a worker that is lost."""

import asyncio
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TypeVar

from synshift.cluster import connect
from synshift.errors import SynshiftError
from synshift_service.errors import UnavailableError

T = TypeVar("T")

_POLL_S = 0.1


class Cluster:
    def __init__(self, address: str) -> None:
        self._address = address
        self._client = connect(address)
        self._connecting = asyncio.Lock()

    async def run(self, task: Callable[[], T]) -> T:
        await self._reconnect()
        client = self._client
        future = await asyncio.to_thread(client.submit, _call, task, pure=False)
        try:
            # Waiting in `result` would hold a thread for as long as the cluster has no worker.
            while not future.done():
                if client.status != "running":
                    raise CancelledError
                await asyncio.sleep(_POLL_S)
            if future.cancelled():
                raise CancelledError
            return await asyncio.to_thread(future.result)
        except CancelledError:
            raise UnavailableError(f"the Dask scheduler at {self._address} is away") from None
        finally:
            future.release()

    async def stop(self) -> None:
        await asyncio.to_thread(self._client.close, timeout=5)

    async def _reconnect(self) -> None:
        async with self._connecting:
            if self._client.status == "running":
                return
            try:
                await self.stop()
                self._client = await asyncio.to_thread(connect, self._address)
            except (SynshiftError, TimeoutError) as error:
                raise UnavailableError(str(error)) from error


def _call(task: Callable[[], T]) -> T:
    return task()
