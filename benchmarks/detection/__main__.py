"""Measure the detector with its default settings. Name parts to run only those."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.detection import cost, peers, sensitivity, specificity

# The detector's constants were chosen on seeds below 1000.
_FIRST_SEED = 1000


def main() -> None:
    def seeds(count: int) -> range:
        return range(options.first_seed, options.first_seed + (1 if options.quick else count))

    parts = {
        "sensitivity": lambda: sensitivity.report("LIF networks", sensitivity.LIF, seeds(20)),
        "models": lambda: sensitivity.report("Other models", sensitivity.OTHER_MODELS, seeds(10)),
        "sequences": lambda: sensitivity.report_sequences(seeds(8)),
        "null": lambda: specificity.report_null(seeds(8), 60.0 if options.quick else 900.0),
        "nuisances": lambda: specificity.report_nuisances(seeds(5)),
        "peers": lambda: peers.report(seeds(3)),
        "time": lambda: cost.report_time(20 if options.quick else 100),
        "memory": lambda: cost.report_memory(120 if options.quick else 3600),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detection", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--quick", action="store_true", help="one seed and short runs")
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
