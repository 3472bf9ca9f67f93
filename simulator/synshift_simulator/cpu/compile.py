"""How the kernels are compiled."""

from collections.abc import Callable
from importlib.resources import files
from typing import Any
from zlib import crc32

import numpy as np
from numba import njit

f32 = np.float32
u64 = np.uint64  # Numba checks each signed index for being negative, so hot loops use these.

# Numba's default error model checks every division for zero, which rules out vectors. The kernels
# allocate nothing, so they can do without its runtime, which counts references at every call.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
inlined = njit(forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function, and keep the result on disk under a name that follows the sources.

    Numba's cache watches a function's own file, and not the files that are inlined. It also fails
    on an index that names a class which is gone, as the index of an earlier version may.
    """
    function.__qualname__ += f"_{_checksum_of_sources():x}"
    return njit(cache=True, nogil=True, **_OPTIONS)(function)


def _checksum_of_sources() -> int:
    """A number that changes with any code or constant that a kernel may have compiled in."""
    package = files("synshift_simulator")
    paths = [*package.iterdir(), *(package / "cpu").iterdir()]
    return sum(crc32(path.read_bytes()) for path in paths if path.name.endswith(".py"))
