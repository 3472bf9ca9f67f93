"""Prometheus metrics. Those that describe a state are worked out when they are asked for."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from synshift_service.streams.registry import Registry
    from synshift_service.streams.stream import Stream

_LAG_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


def _jobs(status: str) -> Callable[["Stream"], float]:
    return lambda stream: sum(
        job.status == status for jobs in stream.store.jobs.values() for job in jobs
    )


_OF_A_STREAM: dict[str, tuple[str, Callable[["Stream"], float]]] = {
    "stream_time_seconds": ("The stream's clock.", lambda stream: stream.time_s),
    "fold_lag_seconds": ("Voltage waiting to be folded.", lambda stream: stream.fold_lag_s),
    "queued_chunks": ("Chunks in progress.", lambda stream: stream.queued),
    "subscribers": ("Open websockets.", lambda stream: stream.subscribers),
    "pending_jobs": ("Jobs waiting or running.", _jobs("pending")),
    "failed_jobs": ("Jobs that failed and were not retried.", _jobs("failed")),
    "armed": ("1 if a change would be noticed.", lambda s: s.store.progress.state == "armed"),
    "problem": ("1 if the stream's state shows a problem.", lambda s: s.problem is not None),
}


class Metrics(Collector):
    def __init__(self, streams: "Registry") -> None:
        self._streams = streams
        self.registry = registry = CollectorRegistry()
        self.responses = Counter(
            "synshift_responses", "Answers, by HTTP status.", ["status"], registry=registry
        )
        self.ingest_lag = Histogram(
            "synshift_ingest_lag_seconds",
            "From a chunk's arrival until it is on disk and through the detector.",
            buckets=_LAG_BUCKETS_S,
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        service, streams = self._streams, self._streams.streams()
        for name, meaning, value in (
            ("streams", "Streams, open or closed.", len(streams)),
            ("unreadable_streams", "Streams with a damaged catalogue.", len(service.unreadable())),
            ("buffered_bytes", "Memory claimed by chunks in progress.", service.buffered_bytes),
            ("disk_free_bytes", "Free space in the data folder.", service.data.free_bytes()),
        ):
            yield GaugeMetricFamily(f"synshift_{name}", meaning, value)
        for name, (meaning, measure) in _OF_A_STREAM.items():
            gauge = GaugeMetricFamily(f"synshift_{name}", meaning, labels=["stream"])
            for stream in streams:
                gauge.add_metric([stream.id], measure(stream))
            yield gauge
        alarms = CounterMetricFamily("synshift_alarms", "Alarms raised.", labels=["stream"])
        for stream in streams:
            alarms.add_metric([stream.id], stream.store.progress.alarms)
        yield alarms
