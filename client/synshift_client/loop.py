"""Call asyncio code from ordinary code, through an event loop on a thread of its own.

A loop of our own also works where the caller's thread already runs one, as in a notebook.
"""

import asyncio
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from synshift_client.errors import ClientError

P = ParamSpec("P")
T = TypeVar("T")

WAKE_S = 0.1
"""On Windows, Ctrl-C does not end a wait on a lock, so no single wait is longer than this."""


class LoopThread:
    """An event loop that runs until `stop`."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._serve, name="synshift-client", daemon=True)
        self._thread.start()
        self.stopped = False

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        return self.wait(self.start(work))

    def start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        if self.stopped:
            work.close()
            raise ClientError("the client is closed; create a new one")
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    @staticmethod
    def wait(future: Future[T]) -> T:
        """The result of started work. Ctrl-C cancels the work."""
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(WAKE_S)
            return future.result()
        except CancelledError:
            raise ClientError("the client was closed while this call waited") from None
        finally:
            future.cancel()

    def iterate(self, source: AsyncGenerator[T, None]) -> Iterator[T]:
        """The items of an asynchronous generator, which the loop closes when it is dropped."""

        async def take() -> list[T]:
            async for item in source:
                return [item]
            return []

        while taken := self.run(take()):
            yield taken[0]

    def stop(self, last: Coroutine[Any, Any, None]) -> None:
        """Cancel all work, run `last`, and end the thread."""
        self.stopped = True
        self.wait(asyncio.run_coroutine_threadsafe(self._wind_down(last), self._loop))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    async def _wind_down(self, last: Coroutine[Any, Any, None]) -> None:
        await asyncio.sleep(0)  # a generator that was just dropped has yet to begin closing
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._loop.shutdown_asyncgens()
        await last

    def _serve(self) -> None:
        self._loop.run_forever()
        self._loop.close()


class Facade(Generic[T]):
    """The base of a blocking class that stands for an asynchronous object."""

    def __init__(self, inner: T, loop: LoopThread) -> None:
        self._inner = inner
        self._loop = loop


def blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    """A `Facade` method with the signature and docstring of an asynchronous one."""

    @wraps(method)
    def call(self: Facade[Any], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._loop.run(method(self._inner, *args, **kwargs))

    return call


def blocking_iterator(
    method: Callable[Concatenate[Any, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate[Any, P], Iterator[T]]:
    """`blocking`, for an asynchronous generator."""

    @wraps(method)
    def call(self: Facade[Any], /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        return self._loop.iterate(method(self._inner, *args, **kwargs))

    return call
