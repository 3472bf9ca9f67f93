"""Halve and double each constant of the detector's statistics, and see which verdicts change.

Each variation runs the scorecard on a copy of the library. Set SYNSHIFT_CACHE, or each of them
simulates its recordings again. A constant takes about two minutes.
"""

import argparse
from pathlib import Path

from benchmarks.constants.variation import DETECTION, Constant, constants_of, differences, scorecard
from benchmarks.report import table

# Each folder or file, and the evidence whose verdicts depend on it.
_SUBJECTS = {
    "statistics/*.py": ["covariance"],
    "evidence/covariance/inference/*.py": ["covariance"],
    "statistics/links/*.py": ["potentials", "transmission"],
    "alarms/link_change.py": ["potentials", "transmission"],
    "evidence/potentials/fit.py": ["potentials"],
    "evidence/transmission/*.py": ["transmission"],
}


def _row(path: Path, constant: Constant, kinds: list[str]) -> list[object]:
    def effect(factor: float) -> str:
        varied = constant.times(factor)
        return "; ".join(differences(scorecard(k), scorecard(k, path, varied)) for k in kinds)

    return [path.stem, constant.name, constant.value, effect(0.5), effect(2)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.constants", description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="parts of names, or of paths")
    only = parser.parse_args().only
    for pattern, kinds in _SUBJECTS.items():
        found = [(path, c) for path in sorted(DETECTION.glob(pattern)) for c in constants_of(path)]
        labels = {f"{p.relative_to(DETECTION)} {c.name}": (p, c) for p, c in found}
        if chosen := [labels[label] for label in labels if any(part in label for part in only)]:
            table(
                f"{pattern}, tried on {' and '.join(kinds)}",
                ["File", "Constant", "Value", "Halved", "Doubled"],
                (_row(path, constant, kinds) for path, constant in chosen),
            )
