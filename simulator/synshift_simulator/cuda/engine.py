"""Run the kernels through CuPy. Only the recorded voltage and spikes come back to the host."""

from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cuda.source import COMPILER_OPTIONS, kernel_source
from synshift_simulator.gates import gate_table
from synshift_simulator.network import Network, State
from synshift_simulator.wiring import Wiring

_THREADS_PER_BLOCK = 128
_GRAPH_STEPS = 100  # One launch from Python then stands for 201 kernels.


def missing_cuda() -> str | None:
    """Why this back end cannot run here, or None if it can."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            return "CuPy is not installed (it comes with the 'cuda12' or 'cuda13' extra)"
        return f"CuPy does not load ({error})"
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        return f"no CUDA device was found ({error})"
    return None if devices else "no CUDA device was found"


class CudaEngine:
    """See `synshift_simulator.engine.Engine`.

    The graph holds the addresses of the device arrays, so they are made once, kept for as long as
    it lives, and filled in place. Everything is queued on one stream, and so happens in order.
    """

    def __init__(self, network: Network, state: State) -> None:
        import cupy

        self._network = network
        self._device = cupy.cuda.Device()
        self._stream = cupy.cuda.Stream(non_blocking=True)
        with self._stream:
            host_arrays = _initial_arrays(network, state)
            self._arrays = {name: cupy.asarray(array) for name, array in host_arrays.items()}
            self._arrays.setdefault("inputs", self._arrays["charge"])
            self._module = cupy.RawModule(code=kernel_source(network), options=COMPILER_OPTIONS)
            self._graph = self._record_graph()

    def connect(self, wiring: Wiring) -> None:
        kicks = wiring.matrix()
        with self._device, self._stream:
            self._upload(
                starts=kicks.indptr.astype(np.int32),
                targets=kicks.indices.astype(np.int32),
                kicks=kicks.data,
            )

    def run(self, first_step: int, drive: Array, sample_rows: Array) -> tuple[Array, Array]:
        steps, samples = len(drive), int(sample_rows.max()) + 1
        with self._device, self._stream:
            self._upload(
                clock=np.array([first_step, steps, 0], np.int64),
                kept_shares=drive,
                sample_rows=sample_rows,
                spike_count=np.zeros(1, np.int32),
            )
            for _ in range(0, steps, _GRAPH_STEPS):
                self._graph.launch(self._stream)
            spikes = int(self._arrays["spike_count"].get()[0])
            return self._arrays["voltage"][:samples].get(), self._arrays["spikes"][:spikes].get()

    def _upload(self, **arrays: Array) -> None:
        for name, array in arrays.items():
            self._arrays[name][: len(array)].set(array)
        # The copies are asynchronous, and their sources may be freed once this returns.
        self._stream.synchronize()

    def _record_graph(self) -> Any:
        # Compiling and loading come first: neither may happen during a capture.
        deliver, advance, tick = map(self._module.get_function, ("deliver", "advance", "tick"))
        clock = self._arrays["clock"]
        deliver_arguments = (
            self._network.drive_key,
            *self._named("count_table kept_shares starts targets kicks fired fired_counts inputs"),
        )
        advance_arguments = (
            *self._named("inputs charge refractory variables table fired fired_counts"),
            *self._named("unit_of sample_rows voltage spikes spike_count"),
        )
        grid, block = (-(-self._network.neurons // _THREADS_PER_BLOCK),), (_THREADS_PER_BLOCK,)
        self._stream.synchronize()
        self._stream.begin_capture()
        # CuPy passes a Python int as 64 bits; the kernels' `int` takes an int32.
        for offset in map(np.int32, range(_GRAPH_STEPS)):
            deliver(grid, block, (clock, offset, *deliver_arguments))
            advance(grid, block, (clock, offset, *advance_arguments))
        tick((1,), (1,), (clock, np.int32(_GRAPH_STEPS)))
        return self._stream.end_capture()

    def _named(self, names: str) -> list[Any]:
        return [self._arrays[name] for name in names.split()]


def _initial_arrays(network: Network, state: State) -> dict[str, Array]:
    """Everything that lives on the device, under the names that the kernels give it."""
    neurons, steps, units = network.neurons, network.block_steps, len(network.recorded)
    arrays = {
        "clock": np.zeros(3, np.int64),
        "count_table": network.count_table,
        "kept_shares": np.zeros(steps, np.uint32),
        "starts": np.zeros(neurons + 1, np.int32),
        "targets": np.zeros(network.synapses, np.int32),
        "kicks": np.zeros(network.synapses, np.int32),
        "charge": state.charge,
        "variables": state.variables,
        "table": gate_table(network.model_code),
        "refractory": np.zeros(neurons, np.int32),
        "fired": np.zeros((network.history_steps, neurons), np.int32),
        "fired_counts": np.zeros(network.history_steps, np.int32),
        "unit_of": network.unit_of,
        "sample_rows": np.zeros(steps, np.int32),
        "voltage": np.zeros((steps, units), np.float32),
        "spikes": np.zeros(steps * units, np.int32),
        "spike_count": np.zeros(1, np.int32),
    }
    if network.flow_share < 1:
        arrays["inputs"] = np.zeros(neurons, np.int32)
    return arrays
