"""The peers' side of `benchmarks.connectivity`. It runs in their environment.

Arguments: the method, an .npz of spikes, where to save the result, and the method's numbers.
Only the peer's own call is timed, after its data is in the form that it wants.
"""

import json
import logging
import sys
import time
import warnings

import numpy as np


def tspe(trains, duration_s):
    import neo
    import quantities as pq
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    spikes = [neo.SpikeTrain(train * pq.s, t_stop=duration_s * pq.s) for train in trains]
    binned = BinnedSpikeTrain(spikes, bin_size=1 * pq.ms)
    started = time.process_time()
    post_by_pre = total_spiking_probability_edges(binned)[0]
    return np.nan_to_num(post_by_pre.T), time.process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    method, source, target, *numbers = sys.argv[1:]
    data = np.load(source)
    times_s, units = data["times_s"], data["units"]
    trains = [times_s[units == unit] for unit in data["unit_ids"]]
    run = {"tspe": tspe}[method]
    result, seconds = run(trains, float(data["duration_s"]), *map(float, numbers))
    np.save(target, result)
    print(json.dumps(seconds))
