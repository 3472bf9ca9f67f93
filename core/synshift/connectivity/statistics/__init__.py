"""From the fits to each pair to p-values, whichever evidence they came from."""
