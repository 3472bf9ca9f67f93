"""Measure the detector on voltage, with its default settings. Name parts to run only those."""

import argparse
from pathlib import Path

from benchmarks.detection import cortex, cost, independent, paper_networks, peers, specificity
from benchmarks.detection.paper_networks import LIF, LIMITS, OTHER_MODELS
from benchmarks.parts import run_parts

_PARTS = {
    "cortex": lambda asked: cortex.report("Cortex model", cortex.CORTEX, asked.seeds(10)),
    "planning": lambda asked: cortex.report("More rigs", cortex.PLANNING, asked.seeds(3)),
    "tissue": lambda asked: cortex.report("Other tissue", cortex.OTHER_TISSUE, asked.seeds(5)),
    "independent": lambda asked: independent.report(asked.seeds(2)),
    "files": lambda asked: cortex.report_files(asked.rewired),
    "lif": lambda asked: paper_networks.report("LIF networks", LIF, asked.seeds(10)),
    "limits": lambda asked: paper_networks.report("Limits", LIMITS, asked.seeds(3)),
    "models": lambda asked: paper_networks.report("Other models", OTHER_MODELS, asked.seeds(2)),
    "sequences": lambda asked: paper_networks.report_sequences(asked.seeds(3)),
    "states": lambda asked: specificity.report_states(asked.seeds(3)),
    "null": lambda asked: specificity.report_null(asked.seeds(1), 300.0),
    "nuisances": lambda asked: specificity.report_nuisances(asked.seeds(1)),
    "lost": lambda asked: specificity.report_lost_cells(asked.seeds(3)),
    "blind": lambda asked: specificity.report_blindness(asked.seeds(2), 180.0, asked.unchanged),
    "peers": lambda asked: peers.report(asked.seeds(1)),
    "time": lambda _: cost.report_time(60),
    "memory": lambda _: cost.report_memory(3600),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.detection", description=__doc__)
    files = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    parser.add_argument("--rewired", **files, help="a simulation with one full rewiring")
    parser.add_argument("--unchanged", **files, help="a recording with no known change")
    run_parts(parser, _PARTS)
