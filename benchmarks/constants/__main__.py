"""Halve and double each constant of the detector's statistics, and see which verdicts change.

Each variation runs the scorecard on a copy of the library. Set SYNSHIFT_CACHE, or each of them
simulates its recordings again. A constant takes about a minute.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks.constants.variation import DETECTION, constants_of, differences, scorecard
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


def _rows(paths: list[Path], kinds: list[str], wanted: str) -> Iterator[list[object]]:
    usual = {kind: scorecard(kind) for kind in kinds}
    for path in paths:
        for constant in constants_of(path):
            if wanted in (name := f"{path.relative_to(DETECTION)} {constant.name}"):
                cells = [
                    "; ".join(
                        differences(usual[kind], scorecard(kind, path, constant.times(factor)))
                        for kind in kinds
                    )
                    for factor in (0.5, 2)
                ]
                yield [name, constant.value, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.constants", description=__doc__)
    parser.add_argument(
        "only", nargs="?", default="", help="a part of the file's or constant's name"
    )
    only = parser.parse_args().only
    for pattern, kinds in _SUBJECTS.items():
        paths = sorted(DETECTION.glob(pattern))
        if any(
            only in f"{p.relative_to(DETECTION)} {c.name}" for p in paths for c in constants_of(p)
        ):
            header = ["Constant", "Value", "Halved", "Doubled"]
            table(f"{pattern}, tried on {' and '.join(kinds)}", header, _rows(paths, kinds, only))
