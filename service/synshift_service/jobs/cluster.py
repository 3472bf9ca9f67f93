"""Running tasks on a Dask cluster. Dask itself reruns the task of a worker that is lost."""

import asyncio
import itertools
import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

from synshift.errors import MissingExtraError, SynshiftError
from synshift.parallel.cluster import check_workers, connect
from synshift_service.errors import UnavailableError

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

_POLL_S = 0.1
_POLLS_A_CHECK = 50


class Cluster:
    """Connects when there is work, so that an absent scheduler never keeps the service down."""

    def __init__(self, address: str) -> None:
        try:
            import_module("distributed")  # now, and not while chunks are coming in
        except ImportError as error:
            raise MissingExtraError.for_extra("cluster", "Running on a Dask cluster") from error
        self._address = address
        self._client: Client | None = None
        self._connecting = asyncio.Lock()

    async def run(self, task: Callable[[], T]) -> T:
        def synshift(message: bytes) -> T:
            # A local function travels by value, so the scheduler need not import synshift.
            return pickle.loads(message)()

        client = await self._connected()
        future = client.submit(synshift, pickle.dumps(task), pure=False)
        polls = itertools.count(1)
        try:
            # Waiting in `result` would hold a thread for as long as the cluster has no worker.
            while not future.done() and client.status == "running":
                await asyncio.sleep(_POLL_S)
                if next(polls) % _POLLS_A_CHECK == 0:
                    await self._connected()
            if future.cancelled() or not future.done():
                raise CancelledError
            if future.status == "error":  # a worker of another version dies of the task
                await self._connected()
            return await asyncio.to_thread(future.result)
        except CancelledError:
            raise UnavailableError(f"the Dask scheduler at {self._address} went away") from None
        finally:
            future.release()

    async def stop(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await asyncio.to_thread(client.close, timeout=5)

    async def _connected(self) -> "Client":
        """Jobs wait, and say why, while the cluster is away or runs another version of Python."""
        async with self._connecting:
            try:
                if self._client is None or self._client.status != "running":
                    await self.stop()
                    self._client = await asyncio.to_thread(connect, self._address)
                else:  # workers join at any time
                    await asyncio.to_thread(check_workers, self._client)
            except (SynshiftError, TimeoutError) as error:
                raise UnavailableError(str(error)) from error
            return self._client
