"""What a simulation knows and an analysis must find out."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from synshift.arrays import Array, Bools, Floats


@dataclass(frozen=True, eq=False)
class Truth:
    """The wiring among the recorded units, in each segment between changes."""

    changes_s: tuple[float, ...]
    """When each wiring change began. Changes of drive are not among them."""
    weights: Floats
    """[segment, pre, post]: the jump in voltage that a spike causes, and 0 for no synapse.
    After a gradual change this is the wiring that it ends in."""
    excitatory: Bools
    """The type of each unit."""

    def to_arrays(self) -> dict[str, Array]:
        """The truth under keys that no recording uses."""
        return {
            "true_changes_s": np.array(self.changes_s, np.float64),
            "true_weights": self.weights,
            "true_excitatory": self.excitatory,
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write an `.npz` file."""
        with Path(path).open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **self.to_arrays())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Truth":
        """Read what `save` wrote."""
        with np.load(path, allow_pickle=False) as arrays:
            changes_s = tuple(arrays["true_changes_s"].tolist())
            return cls(changes_s, arrays["true_weights"], arrays["true_excitatory"])
