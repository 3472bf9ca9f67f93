import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from synshift import analyze
from synshift_simulator import Scenario, Simulation


def test_results_do_not_depend_on_the_callers_blas_threads_and_leave_them_as_they_were():
    recording = Simulation(Scenario(duration_s=2.5, recorded=100)).recording()
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            analysis = analyze(recording)
            assert threadpool_info() == before
        results.append((analysis.readings, analysis.segments[0].connectivity.score))
    assert len(results[0][0]) > 0
    np.testing.assert_equal(*results)
