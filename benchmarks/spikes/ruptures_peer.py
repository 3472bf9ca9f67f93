"""Run in the peers' environment: ruptures' sliding window on binned counts.

Usage: ruptures_peer.py COUNTS.npy MODEL WIDTH JUMP. Prints the gains, and the time taken.
"""

import json
import sys
import time
import warnings

import numpy as np
import ruptures

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # The Gaussian cost announces its own regularisation.
    counts, began = np.sqrt(np.load(sys.argv[1])), time.process_time()
    search = ruptures.Window(model=sys.argv[2], width=int(sys.argv[3]), jump=int(sys.argv[4]))
    search.fit(counts)
    cpu_s = time.process_time() - began
    print(json.dumps({"at": search.inds.tolist(), "gain": search.score.tolist(), "cpu_s": cpu_s}))
