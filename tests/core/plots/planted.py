"""A small recording whose one change and few links are known, with names that look like markup."""

import numpy as np

from synshift.detection import DetectorSettings
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

MARKUP = "<img src=x onerror=alert(1)>"
UNITS = sorted(["</script><b>", "<img src=x>", "%{x}$a$&amp;", "constructor", "d", "e"])
CHANNELS = [MARKUP, *"abcdefg"]
RATE_HZ, CHANGE_S, END_S = 500, 60.0, 120.0
# Positions in UNITS: one link that lasts, one that is lost, and one that is gained.
KEPT, LOST, GAINED = (2, 1), (0, 3), (4, 5)
DETECTOR = DetectorSettings(method="paper", paper_reference_s=4.0, paper_window_s=0.4)


def planted_recording():
    rng = np.random.default_rng(0)
    spec = StreamSpec(
        sample_rate_hz=RATE_HZ,
        channels=len(CHANNELS),
        channel_names=CHANNELS,
        channel_units=[None] * len(CHANNELS),
    )
    halves = [_shared_input(rng, int(CHANGE_S * RATE_HZ)) for _ in range(2)]
    trains = [rng.uniform(0, END_S - 0.01, int(END_S * 15)) for _ in UNITS]
    for (pre, post), share, start_s, end_s in [
        (KEPT, 0.5, 0, END_S),
        (LOST, 0.3, 0, CHANGE_S),
        (GAINED, 0.3, CHANGE_S, END_S),
    ]:
        causes = trains[pre][(trains[pre] >= start_s) & (trains[pre] < end_s)]
        causes = causes[rng.random(len(causes)) < share]
        trains[post] = np.append(trains[post], causes + rng.uniform(0.003, 0.004, len(causes)))
    units = np.repeat(UNITS, [len(train) for train in trains])
    return ArrayRecording(spec, np.vstack(halves), np.concatenate(trains), units)


def _shared_input(rng, samples):
    sources, mixing = rng.normal(size=(samples, 3)), rng.normal(size=(3, len(CHANNELS)))
    return (sources @ mixing + 0.05 * rng.normal(size=(samples, len(CHANNELS)))).astype(np.float32)
