"""Speed, memory and accuracy beside a peer or a floor. Run one with `python -m benchmarks.NAME`."""
