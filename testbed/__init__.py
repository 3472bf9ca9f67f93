"""What tests and benchmarks share: servers, a browser, and recordings with a known truth."""
