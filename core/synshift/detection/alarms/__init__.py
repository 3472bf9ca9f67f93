"""From a test's result to one alarm: when it goes out, where it lies and what it says."""
