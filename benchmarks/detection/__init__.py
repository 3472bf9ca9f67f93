"""Measure the detector: `python -m benchmarks.detection`."""
