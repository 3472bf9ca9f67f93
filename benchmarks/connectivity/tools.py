"""What the connectivity benchmarks share."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.peer import run_peer
from synshift import ConnectivitySettings
from synshift.recording import Recording
from synshift.scoring import auc, average_precision, matthews
from synshift_simulator import Scenario, Simulation

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SPIKES_ALONE = ConnectivitySettings(use_voltage=False)


def timed(function, *arguments, **options):
    """A function's result, and the CPU seconds that it took."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def peer(method: str, recording: Recording, *numbers: float) -> tuple[np.ndarray, float]:
    """A peer's result on the spikes of a recording, and its CPU seconds."""
    duration_s = recording.span.stop / recording.spec.sample_rate_hz + 0.001
    spikes = recording.spikes(0, duration_s)._asdict()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "spikes.npz"), Path(folder, "result.npy")
        np.savez(source, unit_ids=recording.unit_ids, duration_s=duration_s, **spikes)
        script = Path(__file__).with_name("peers.py")
        seconds = run_peer(script, method, source, target, *numbers)
        return np.load(target), seconds


def simulate(**scenario) -> tuple[Recording, np.ndarray]:
    """A recording, and its true weights [segment, pre, post]."""
    simulation = Simulation(Scenario(**scenario), backend="cpu")
    return simulation.recording(), simulation.truth().weights


def ranking(score: np.ndarray, truth: np.ndarray) -> list[str]:
    """AUC and average precision."""
    return [f"{auc(score, truth):.4f}", f"{average_precision(score, truth):.3f}"]


def claims(connected: np.ndarray, truth: np.ndarray) -> list[str]:
    """The Matthews correlation, and how many of the claimed links are false."""
    false = np.count_nonzero(connected & (truth == 0))
    return [f"{matthews(connected, truth):.3f}", f"{false} of {connected.sum()}"]
