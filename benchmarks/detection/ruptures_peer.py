"""Run in the peers' environment: ruptures' sliding window with the Gaussian cost.

Usage: ruptures_peer.py VOLTAGE.npy WIDTH JUMP. Prints each position's gain, and the time taken.
"""

import json
import sys
import time
import warnings

import numpy as np
import ruptures

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # The cost announces its own regularisation.
    voltage, width, jump = np.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    began = time.process_time()
    search = ruptures.Window(width=width, model="normal", jump=jump)
    search.fit(np.diff(voltage, 2, axis=0))
    cpu_s = time.process_time() - began
    print(json.dumps({"at": search.inds.tolist(), "gain": search.score.tolist(), "cpu_s": cpu_s}))
