"""Measure the dashboard: `python -m benchmarks.dashboard`."""
