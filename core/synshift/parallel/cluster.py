"""The door to Dask distributed, which only the `cluster` extra installs."""

from typing import TYPE_CHECKING

from synshift.errors import MissingExtraError, SynshiftError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_TIMEOUT_S = 15


def connect(address: str) -> "Client":
    """A client of the scheduler at `address`, such as tcp://head-node:8786."""
    try:
        from distributed import Client
    except ImportError as error:
        raise MissingExtraError.for_extra("cluster", "Running on a Dask cluster") from error
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SynshiftError(f"no Dask scheduler answers at {address}: {error}") from error
