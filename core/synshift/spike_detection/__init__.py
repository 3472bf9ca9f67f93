"""Find spikes in voltage, for recordings that come without any."""
