"""Measure the detector on spikes alone: `python -m benchmarks.spikes`."""
