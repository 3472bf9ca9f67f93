"""Measure the service: `python -m benchmarks.service`."""
