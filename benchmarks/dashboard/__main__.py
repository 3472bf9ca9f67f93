"""Does the dashboard stay quick as a stream grows, and does it cost ingest anything?

python -m benchmarks.dashboard [--quick]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator

import httpx
import numpy as np
from playwright.sync_api import Browser

from benchmarks.report import table
from synshift.chunk import Chunk
from synshift.formats.wire import NPZ_MEDIA_TYPE, encode_chunk
from testbed.browser import chromium, watched_page
from testbed.server import running_server

# The views' cost follows time, units and segments, so few channels at a low rate keep this cheap.
RATE_HZ, CHANNELS, UNITS, FIRING_HZ = 500, 24, 200, 5
SHARED_INPUTS, LINKS, TRANSMISSION, DELAY_S = 6, 20, 0.3, 0.002
BULK_CHUNK_S, LIVE_CHUNK_S = 10.0, 0.02
REPEATS = 15


class Feeder:
    """A stream of noise whose channels share inputs, in a pattern that changes now and then."""

    def __init__(self, http: httpx.Client, name: str, change_every_s: float) -> None:
        self.name, self._http, self._change_every_s = name, http, change_every_s
        self._rng, self._sample = np.random.default_rng(0), 0
        spec = {"sample_rate_hz": RATE_HZ, "channels": CHANNELS, "channel_units": [None] * CHANNELS}
        http.put(f"/v1/streams/{name}", json=spec).raise_for_status()

    def send(self, length_s: float) -> float:
        """Post the next chunk, and return how many milliseconds the answer took."""
        body, headers = encode_chunk(self._chunk(length_s)), {"Content-Type": NPZ_MEDIA_TYPE}
        path = f"/v1/streams/{self.name}/chunks"
        return milliseconds(
            lambda: self._http.post(path, content=body, headers=headers).raise_for_status()
        )

    def send_live(self, length_s: float) -> list[float]:
        began, answers = time.perf_counter(), []
        while len(answers) * LIVE_CHUNK_S < length_s:
            time.sleep(max(0, began + len(answers) * LIVE_CHUNK_S - time.perf_counter()))
            answers.append(self.send(LIVE_CHUNK_S))
        return answers

    def _chunk(self, length_s: float) -> Chunk:
        rng, start, samples = self._rng, self._sample, round(length_s * RATE_HZ)
        self._sample += samples
        wiring = np.random.default_rng(int(start / RATE_HZ // self._change_every_s))
        mixing = wiring.normal(size=(SHARED_INPUTS, CHANNELS))
        voltage = rng.normal(size=(samples, SHARED_INPUTS)) @ mixing
        voltage += rng.normal(size=voltage.shape)
        count = rng.poisson(UNITS * FIRING_HZ * length_s)
        times_s = (start + samples * rng.random(count)) / RATE_HZ
        units = rng.integers(UNITS, size=count)
        drives = (units < LINKS) & (rng.random(count) < TRANSMISSION)
        drives &= times_s + DELAY_S < self._sample / RATE_HZ
        times_s = np.r_[times_s, times_s[drives] + DELAY_S]
        return Chunk(
            start, voltage.astype(np.float32), times_s, np.r_[units, units[drives] + LINKS]
        )


def milliseconds(act: Callable[[], object]) -> float:
    began = time.perf_counter()
    act()
    return 1000 * (time.perf_counter() - began)


def fill(http: httpx.Client, feeder: Feeder, length_s: float) -> int:
    """Send so much, wait for its reconstructions, and return the number of closed segments."""
    for _ in range(round(length_s / BULK_CHUNK_S)):
        feeder.send(BULK_CHUNK_S)
    path = f"/v1/streams/{feeder.name}/segments"
    segments = http.get(path).json()["items"]
    for segment in segments:
        http.get(f"{path}/{segment['index']}", params={"wait_s": 300})
    return len(segments)


def measure(http: httpx.Client, browser: Browser, length_s: int, live_s: int) -> dict[str, float]:
    feeder = Feeder(http, f"of-{length_s}-s", min(300, length_s / 2))
    segments = fill(http, feeder, length_s)
    path, origin = f"/dashboard/streams/{feeder.name}", str(http.base_url)
    view_ms = [milliseconds(lambda: http.get(path).raise_for_status()) for _ in range(REPEATS)]
    strengths = f"{path}/segments/0/strengths"
    strength_ms = [milliseconds(lambda: http.get(strengths).raise_for_status()) for _ in range(3)]
    alone = feeder.send_live(live_s)
    with watched_page(browser, origin) as page:
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_ms() -> float:
            metrics = devtools.send("Performance.getMetrics")["metrics"]
            return 1000 * next(m["value"] for m in metrics if m["name"] == "TaskDuration")

        page.goto(f"{origin}/#/streams/{feeder.name}")
        page.wait_for_selector(".pane .main-svg")
        opening_ms = busy_ms()
        watched = feeder.send_live(live_s)
        following_ms = busy_ms() - opening_ms
    return {
        "Closed segments": segments,
        "Live view, request to answer (ms)": float(np.median(view_ms)),
        "Live view (kB)": len(http.get(path).content) / 1000,
        "Strength over time of 10 links (ms)": float(np.median(strength_ms)),
        "Browser CPU to open the page (ms)": opening_ms,
        "Browser CPU a second while live (ms)": following_ms / live_s,
        **dict(answer_times("no page open", alone)),
        **dict(answer_times("page open", watched)),
    }


def answer_times(condition: str, answers: list[float]) -> Iterator[tuple[str, float]]:
    for name, percentile in (("median", 50), ("p99", 99)):
        value = float(np.percentile(answers, percentile))
        yield f"Chunk acknowledged, {condition}, {name} (ms)", value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 minutes in place of 20")
    long_s, live_s = (300, 2) if parser.parse_args().quick else (1200, 6)
    with (
        tempfile.TemporaryDirectory() as data,
        running_server(data) as server,
        httpx.Client(base_url=server.url, timeout=330) as http,
        chromium() as browser,
    ):
        short, long = (measure(http, browser, length_s, live_s) for length_s in (60, long_s))
    table(
        f"A live stream of {UNITS} units and {CHANNELS} channels",
        ["", "After 1 min", f"After {long_s // 60} min", "Ratio"],
        ([name, short[name], long[name], long[name] / short[name]] for name in short),
    )


if __name__ == "__main__":
    main()
