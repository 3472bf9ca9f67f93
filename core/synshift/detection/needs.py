"""What a stream must have for the covariance of its voltages to be of use."""

from synshift.spec import StreamSpec

# Removing the row means leaves fewer channels than this with next to no free pairs.
FEWEST_CHANNELS = 6
# Below this a difference spans a membrane time constant, and shows no single inputs.
LOWEST_RATE_HZ = 100.0


def voltage_obstacle(spec: StreamSpec, user: str) -> str:
    """What the stream lacks, in a sentence about the method `user`; empty if nothing."""
    if spec.channels == 0:
        return f"{user} needs voltage, and this stream has spikes alone"
    if spec.channels < FEWEST_CHANNELS:
        return f"{user} needs at least {FEWEST_CHANNELS} voltage channels, not {spec.channels}"
    if spec.sample_rate_hz < LOWEST_RATE_HZ:
        return f"{user} needs at least {LOWEST_RATE_HZ:g} Hz, not {spec.sample_rate_hz:g}"
    return ""
