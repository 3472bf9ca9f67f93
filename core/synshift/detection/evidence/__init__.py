"""The kinds of evidence in which wiring shows, each with its own preprocessing."""
