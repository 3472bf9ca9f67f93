"""Measure the connectivity: `python -m benchmarks.connectivity`."""
