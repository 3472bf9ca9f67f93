"""References and tests, whichever evidence a pattern was made from."""
