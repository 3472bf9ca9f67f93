"""Work spread over a Dask cluster, from a notebook or a command. It needs the `cluster` extra."""

from synshift.parallel.cluster import ClusterError, check_workers, connect, run_each
from synshift.parallel.reconstruction import SpreadReconstruction

__all__ = ["ClusterError", "SpreadReconstruction", "check_workers", "connect", "run_each"]
