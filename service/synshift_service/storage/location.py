"""Where a Zarr group lies, on disk or on S3, in a form that can be sent to any worker."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, ObjectStore

from synshift.errors import MissingExtraError
from synshift.model import Model
from synshift_service.errors import UnavailableError, one_line
from synshift_service.storage import files

_PARALLEL_COPIES = 4
# Jobs have a back-off of their own, which holds no worker while it waits.
_S3_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=10)}


class Location(Model):
    url: str
    """An absolute path, or s3://bucket/prefix."""
    endpoint: str | None = None
    """Credentials are not here: each process takes them from its own environment."""

    @classmethod
    def of(cls, path: Path) -> "Location":
        return cls(url=str(path))

    def __truediv__(self, name: str) -> "Location":
        return Location(url=f"{self.url.rstrip('/')}/{name}", endpoint=self.endpoint)

    @property
    def is_local(self) -> bool:
        return not self.url.startswith("s3://")

    def store(self) -> Store:
        if self.is_local:
            return LocalStore(self.url)
        try:
            from obstore.store import S3Store
        except ImportError as error:
            raise MissingExtraError.for_extra("cluster", "An archive on S3") from error
        options: dict[str, Any] = {"retry_config": _S3_RETRIES}
        if endpoint := self.endpoint or os.environ.get("AWS_ENDPOINT_URL"):
            plain = endpoint.startswith("http://")
            options |= {"endpoint": endpoint, "client_options": {"allow_http": plain}}
        return ObjectStore(S3Store.from_url(self.url, **options))

    def fill_from(self, source: Store, *, resume: bool = False) -> None:
        """Copy a group here, durably. It deletes nothing, so doing it twice at once is safe.

        With `resume`, what is here already is taken for an earlier part of the same copy.
        """
        with noticing_outages():
            asyncio.run(_copy(source, self.store(), resume))
        if self.is_local:
            files.sync_tree(Path(self.url))


@contextmanager
def noticing_outages() -> Iterator[None]:
    """Tell an archive that is away, which passes, from one that refuses."""
    try:
        yield
    except Exception as error:
        # By name, since obstore is optional; its exceptions also do not survive pickling.
        kind = type(error).__name__
        if kind == "GenericError":
            raise UnavailableError(f"the archive does not answer: {one_line(error)}") from None
        if kind in ("PermissionDeniedError", "UnauthenticatedError"):
            raise PermissionError(f"the archive refuses: {one_line(error)}") from None
        raise


async def _copy(source: Store, target: Store, resume: bool) -> None:
    slots = asyncio.Semaphore(_PARALLEL_COPIES)

    async def copy(key: str) -> None:
        async with slots:
            if resume and await target.exists(key):
                return
            value = await source.get(key, default_buffer_prototype())
            if value is None:
                raise FileNotFoundError(f"{source}/{key}")
            await target.set(key, value)

    # The group's own metadata goes last: it is what makes the copy open.
    await asyncio.gather(*[copy(key) async for key in source.list() if key != "zarr.json"])
    await copy("zarr.json")
