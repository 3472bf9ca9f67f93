"""Stage 3: from blocks to the pattern of shared input, and a reference for it."""
