"""Reading a file takes a small part of its size in memory, pages of a memory map included."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from synshift.chunk import Chunk
from synshift.formats import write_recording
from synshift.spec import StreamSpec

SAMPLES, CHANNELS = 1_000_000, 50
FILE_KB = SAMPLES * CHANNELS * 4 / 1024
READ = """
import re, sys
from synshift.formats import open_recording

def peak_kb():
    with open("/proc/self/status") as status:
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read())[1])

before = peak_kb()
for path in sys.argv[1:]:
    recording = open_recording(path, sample_rate_hz=1000)
    print(sum(int(chunk.voltage[:, -1].sum()) for chunk in recording.chunks()))
print(peak_kb() - before)
"""


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux's /proc")
def test_memory_does_not_follow_the_size_of_the_file(tmp_path):
    ones = np.broadcast_to(np.float32(1), (SAMPLES, CHANNELS))
    paths = [tmp_path / name for name in ("written.npz", "packed.npz", "by_column.npy")]
    chunks = (Chunk(start, ones[:50_000]) for start in range(0, SAMPLES, 50_000))
    write_recording(paths[0], StreamSpec(sample_rate_hz=1000, channels=CHANNELS), chunks)
    np.savez_compressed(paths[1], voltage=ones)
    np.lib.format.open_memmap(paths[2], "w+", ones.dtype, ones.shape, fortran_order=True)[:, -1] = 1
    printed = subprocess.check_output([sys.executable, "-c", READ, *paths], text=True)
    *sums, grown_kb = map(int, printed.split())
    assert sums == [SAMPLES] * 3
    assert grown_kb < FILE_KB / 3
    for path in paths:
        path.unlink()
