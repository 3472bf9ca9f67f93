"""Measure the detector on voltage, with its default settings. Name parts to run only those."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.detection import cortex, cost, paper_networks, peers, specificity

# The detector's constants were chosen on seeds below 1000.
_FIRST_SEED = 1000


def main() -> None:
    def seeds(count: int) -> range:
        return range(options.first_seed, options.first_seed + (options.seeds or count))

    parts = {
        "cortex": lambda: cortex.report("Cortex model", cortex.CORTEX, seeds(10), options.cache),
        "planning": lambda: cortex.report("More rigs", cortex.PLANNING, seeds(10), options.cache),
        "tissue": lambda: cortex.report("Other tissue", cortex.OTHER_TISSUE, seeds(10), None),
        "files": lambda: cortex.report_files(options.rewired),
        "lif": lambda: paper_networks.report("LIF networks", paper_networks.LIF, seeds(10)),
        "limits": lambda: paper_networks.report("Limits", paper_networks.LIMITS, seeds(10)),
        "models": lambda: paper_networks.report(
            "Other models", paper_networks.OTHER_MODELS, seeds(10)
        ),
        "sequences": lambda: paper_networks.report_sequences(seeds(3)),
        "states": lambda: specificity.report_states(seeds(10)),
        "null": lambda: specificity.report_null(seeds(2), 300.0),
        "nuisances": lambda: specificity.report_nuisances(seeds(2)),
        "blind": lambda: specificity.report_blindness(seeds(3), 180.0, options.unchanged),
        "peers": lambda: peers.report(seeds(1)),
        "time": lambda: cost.report_time(60),
        "memory": lambda: cost.report_memory(3600),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, help="how many, in place of each part's own number")
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the long simulations")
    files = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    parser.add_argument("--rewired", **files, help="a simulation with one full rewiring")
    parser.add_argument("--unchanged", **files, help="a recording with no known change")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
