"""How much a relay carries."""
