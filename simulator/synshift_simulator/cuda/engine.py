"""Run the kernels through CuPy. Only the recorded voltage and spikes come back to the host."""

from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cortex_network import HISTORY_STEPS, CortexNetwork
from synshift_simulator.cuda.source import COMPILER_OPTIONS, kernel_source
from synshift_simulator.engine import block_steps
from synshift_simulator.gates import gate_table
from synshift_simulator.network import Network, State
from synshift_simulator.wiring import Wiring

_THREADS_PER_BLOCK = 128
_GRAPH_STEPS = 100  # One launch from Python then stands for 201 kernels.
_RECORDING_PARAMETERS = "fired fired_counts unit_of sample_rows voltage spikes spike_count"


class _GraphEngine:
    """Runs a model's two kernels, `deliver` and `advance`, from a CUDA graph.

    The graph holds the addresses of the device arrays, so they are made once, kept for as long as
    it lives, and filled in place. Everything is queued on one stream, and so happens in order.
    Arrays have the names that the kernels give them.
    """

    _deliver_parameters: str
    _advance_parameters: str

    def __init__(
        self, network: Network | CortexNetwork, arrays: dict[str, Array], *keys: np.uint64
    ) -> None:
        import cupy

        self._device = cupy.cuda.Device()
        self._stream = cupy.cuda.Stream(non_blocking=True)
        with self._stream:
            arrays = arrays | _recording_arrays(network)
            self._arrays = {name: cupy.asarray(array) for name, array in arrays.items()}
            self._module = cupy.RawModule(code=kernel_source(network), options=COMPILER_OPTIONS)
            self._graph = self._record_graph(network.neurons, keys)

    def run(self, first_step: int, drive: Array, sample_rows: Array) -> tuple[Array, Array]:
        steps, samples = len(drive), int(sample_rows.max()) + 1
        self._upload(
            clock=np.array([first_step, steps, 0], np.int64),
            drive=drive,
            sample_rows=sample_rows,
            spike_count=np.zeros(1, np.int32),
        )
        with self._device, self._stream:
            for _ in range(0, steps, _GRAPH_STEPS):
                self._graph.launch(self._stream)
            spikes = int(self._arrays["spike_count"].get()[0])
            return self._arrays["voltage"][:samples].get(), self._arrays["spikes"][:spikes].get()

    def _upload(self, **arrays: Array) -> None:
        with self._device, self._stream:
            for name, array in arrays.items():
                self._arrays[name][: len(array)].set(array)
            # The copies are asynchronous, and their sources may be freed once this returns.
            self._stream.synchronize()

    def _record_graph(self, neurons: int, keys: tuple[np.uint64, ...]) -> Any:
        # Compiling and loading come first: neither may happen during a capture.
        deliver, advance, move_clock = map(
            self._module.get_function, ("deliver", "advance", "move_clock")
        )
        clock = self._arrays["clock"]
        deliver_arguments = (*keys, *self._named(self._deliver_parameters))
        advance_arguments = self._named(f"{self._advance_parameters} {_RECORDING_PARAMETERS}")
        grid, block = (-(-neurons // _THREADS_PER_BLOCK),), (_THREADS_PER_BLOCK,)
        self._stream.synchronize()
        self._stream.begin_capture()
        # CuPy passes a Python int as 64 bits; the kernels' `int` takes an int32.
        for offset in map(np.int32, range(_GRAPH_STEPS)):
            deliver(grid, block, (clock, offset, *deliver_arguments))
            advance(grid, block, (clock, offset, *advance_arguments))
        move_clock((1,), (1,), (clock, np.int32(_GRAPH_STEPS)))
        return self._stream.end_capture()

    def _named(self, names: str) -> list[Any]:
        return [self._arrays[name] for name in names.split()]


class CudaEngine(_GraphEngine):
    """The paper's networks; see `synshift_simulator.engine.Engine`."""

    def __init__(self, network: Network, state: State) -> None:
        neurons = network.neurons
        arrays = _history_arrays(network.history_steps, neurons) | {
            "count_table": network.count_table,
            "drive": np.zeros(block_steps(len(network.recorded)), np.uint32),
            "starts": np.zeros(neurons + 1, np.int32),
            "targets": np.zeros(network.synapses, np.int32),
            "kicks": np.zeros(network.synapses, np.int32),
            "inputs": np.zeros(neurons, np.int32),
            "charge": state.charge,
            "variables": state.variables,
            "table": gate_table(network.model_code),
            "refractory": np.zeros(neurons, np.int32),
        }
        inputs = "inputs" if network.flow_share < 1 else "charge"
        self._deliver_parameters = (
            f"count_table drive starts targets kicks fired fired_counts {inputs}"
        )
        self._advance_parameters = f"{inputs} charge refractory variables table"
        super().__init__(network, arrays, network.drive_key)

    def connect(self, wiring: Wiring) -> None:
        kicks = wiring.matrix()
        self._upload(
            starts=kicks.indptr.astype(np.int32),
            targets=kicks.indices.astype(np.int32),
            kicks=kicks.data,
        )


class CudaCortexEngine(_GraphEngine):
    """The cortex network; see `synshift_simulator.engine.Engine`."""

    _deliver_parameters = "drive stimulus_order starts places weights fired fired_counts ring"
    _advance_parameters = "ring traces membranes held thresholds action_potential"

    def __init__(self, network: CortexNetwork, delays: Array) -> None:
        self._network, self._delays = network, delays
        arrays = _history_arrays(HISTORY_STEPS, network.neurons) | {
            "drive": np.zeros((block_steps(len(network.recorded)), 3), np.int32),
            "stimulus_order": network.stimulus_order,
            "starts": np.zeros(network.neurons + 1, np.uint32),
            "places": np.zeros(delays.size, np.uint32),
            "weights": np.zeros(delays.size, np.int32),
            "ring": np.zeros((network.ring_steps, 2, network.row_size), np.int32),
            "traces": np.zeros((4, network.row_size), np.float32),
            "membranes": network.initial_voltage,
            "held": np.zeros(network.neurons, np.int32),
            "thresholds": network.thresholds,
            "action_potential": network.action_potential,
        }
        super().__init__(network, arrays, network.drive_key, network.release_key)

    def connect(self, wiring: Wiring) -> None:
        starts, places, weights = self._network.outputs(wiring, self._delays)
        self._upload(starts=starts, places=places, weights=weights)


def _history_arrays(steps: int, neurons: int) -> dict[str, Array]:
    return {
        "fired": np.zeros((steps, neurons), np.int32),
        "fired_counts": np.zeros(steps, np.int32),
    }


def _recording_arrays(network: Network | CortexNetwork) -> dict[str, Array]:
    units = len(network.recorded)
    steps = block_steps(units)
    return {
        "clock": np.zeros(3, np.int64),
        "unit_of": network.unit_of,
        "sample_rows": np.zeros(steps, np.int32),
        "voltage": np.zeros((steps, units), np.float32),
        "spikes": np.zeros(steps * units, np.int32),
        "spike_count": np.zeros(1, np.int32),
    }
