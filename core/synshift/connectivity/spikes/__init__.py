"""Links from spike trains: correlograms, their baselines, and what is no link."""
