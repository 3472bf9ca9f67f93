"""Each link's strength over time."""
