"""Spikes with spikes: a synapse makes its target fire more, or less, a few milliseconds later."""
