import shutil
import sys

import pytest

from synshift_simulator.cuda.device import missing_cuda
from tests.simulator.cuda_shim import fake_cupy


@pytest.fixture(scope="session")
def shim_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cuda-shim")


@pytest.fixture
def shim(shim_folder, monkeypatch):
    """Make the CUDA back end run on the CPU."""
    if sys.platform != "linux" or shutil.which("g++") is None:
        pytest.skip("running the CUDA kernels on the CPU needs g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy(shim_folder))


@pytest.fixture(params=["numba", "shim", "device"])
def backend(request):
    """The name of each back end that can run here, the CUDA one both on the shim and for real."""
    if request.param == "numba":
        return "cpu"
    if request.param == "shim":
        request.getfixturevalue("shim")
    elif obstacle := missing_cuda():
        pytest.skip(obstacle)
    return "cuda"
