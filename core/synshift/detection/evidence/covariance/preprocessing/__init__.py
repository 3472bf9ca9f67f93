"""Stage 1: from raw voltage to blocks of whitened, standardised rows."""
