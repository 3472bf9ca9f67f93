import re
import sys

import pytest

from synshift.errors import InputError
from synshift_simulator import Scenario, Simulation
from synshift_simulator.cuda.engine import missing_cuda
from synshift_simulator.cuda.source import COMPILER_OPTIONS, kernel_source
from synshift_simulator.network import Network
from tests.simulator.small import MODELS, small


@pytest.fixture(scope="module")
def nvrtc():
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    try:
        nvrtc.getVersion()
    except (RuntimeError, OSError) as error:
        pytest.skip(f"NVRTC does not load: {error}")
    return nvrtc


@pytest.mark.parametrize(("architecture", "rise_s"), [("sm_75", 0), ("sm_90", 5e-4)])
@pytest.mark.parametrize("model", MODELS)
def test_nvrtc_compiles_every_kernel(nvrtc, model, architecture, rise_s):
    network = Network.of(Scenario(model=model, duration_s=1, rise_s=rise_s))
    program = nvrtc.createProgram(kernel_source(network), "kernels.cu", [], [])
    try:
        # CuPy adds -ftz=true to every compilation.
        nvrtc.compileProgram(program, [*COMPILER_OPTIONS, "-ftz=true", f"-arch={architecture}"])
    finally:
        assert nvrtc.getProgramLog(program) == ""
    ptx = nvrtc.getPTX(program).decode()
    assert re.findall(r"\.entry (\w+)", ptx) == ["deliver", "advance", "tick"]
    assert not re.search(r"\bfma\.|\.f64|\.approx", ptx), "would round unlike the numba back end"
    assert nvrtc.getCUBIN(program)
    nvrtc.destroyProgram(program)


def test_auto_takes_a_device(shim):
    simulation = Simulation(small())
    assert (simulation.backend, simulation.backend_reason) == ("cuda", None)


def test_without_cupy_auto_says_why_and_cuda_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    simulation = Simulation(small())
    assert simulation.backend == "cpu"
    assert "CuPy is not installed" in simulation.backend_reason
    with pytest.raises(InputError, match="cuda cannot run: CuPy is not installed"):
        Simulation(small(), "cuda")


def test_cuda_without_a_device_is_refused():
    pytest.importorskip("cupy")
    if missing_cuda() is None:
        pytest.skip("this machine has a CUDA device")
    with pytest.raises(InputError, match="no CUDA device was found"):
        Simulation(small(), "cuda")
