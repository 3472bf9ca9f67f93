"""Stage 4: test the latest windows against the reference."""
