"""How much the detector depends on each of its constants."""
