"""Spikes with voltage: a synapse moves its target's membrane a few milliseconds after a spike."""
