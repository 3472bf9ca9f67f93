"""Measure the simulator: `python -m benchmarks.simulator`."""
