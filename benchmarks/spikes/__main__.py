"""Measure the detector on spikes alone, with its default settings. Name parts to run only those."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.spikes import cost, peers, sensitivity, specificity

# The detector's constants were chosen on seeds below 1000.
_FIRST_SEED = 1000


def main() -> None:
    def seeds(count: int) -> range:
        return range(options.first_seed, options.first_seed + (options.seeds or count))

    parts = {
        "sensitivity": lambda: sensitivity.report(seeds(10)),
        "limits": lambda: sensitivity.report_limits(seeds(5)),
        "nuisances": lambda: specificity.report_nuisances(seeds(2)),
        "real": specificity.report_real,
        "null": lambda: specificity.report_null(seeds(2)),
        "peers": lambda: peers.report(seeds(2)),
        "time": cost.report_time,
        "memory": cost.report_memory,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.spikes", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, help="how many, in place of each part's own number")
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
