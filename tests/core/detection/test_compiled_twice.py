import os
import subprocess
import sys

READINGS = """
import numpy as np
from synshift import Chunk, Monitor, StreamSpec

random = np.random.default_rng(0)
wiring = random.normal(size=(60, 32)) * (random.random((60, 32)) < 0.1)
steps = random.normal(size=(12000, 60)) @ wiring + random.normal(size=(12000, 32))
monitor = Monitor(StreamSpec(sample_rate_hz=2000, channels=32))
monitor.update(Chunk(0, steps.cumsum(0).astype(np.float32)))
print(monitor.take_readings())
"""


def test_fresh_and_cached_kernels_agree_to_the_last_bit(tmp_path):
    """A service's first run compiles its kernels, and a restart loads them."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        subprocess.check_output([sys.executable, "-c", READINGS], env=env) for _ in range(2)
    )
    assert b"Reading(" in fresh
    assert fresh == cached
