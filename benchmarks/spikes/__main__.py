"""Measure the detector on spikes alone, with its default settings. Name parts to run only those."""

import argparse

from benchmarks.parts import run_parts
from benchmarks.spikes import cost, peers, sensitivity, specificity

_PARTS = {
    "sensitivity": lambda asked: sensitivity.report(asked.seeds(10)),
    "limits": lambda asked: sensitivity.report_limits(asked.seeds(5)),
    "nuisances": lambda asked: specificity.report_nuisances(asked.seeds(2)),
    "real": lambda _: specificity.report_real(),
    "null": lambda asked: specificity.report_null(asked.seeds(2)),
    "peers": lambda asked: peers.report(asked.seeds(2)),
    "time": lambda _: cost.report_time(),
    "memory": lambda _: cost.report_memory(),
}

if __name__ == "__main__":
    run_parts(argparse.ArgumentParser("python -m benchmarks.spikes", description=__doc__), _PARTS)
