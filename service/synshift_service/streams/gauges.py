"""The Prometheus metrics that describe a state. They are worked out when they are asked for."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from synshift_service.streams.registry import Registry
from synshift_service.streams.stream import ServedStream


def _jobs(status: str) -> Callable[[ServedStream], float]:
    return lambda stream: sum(
        job.status == status for jobs in stream.store.jobs.values() for job in jobs
    )


_OF_A_STREAM: dict[str, tuple[str, Callable[[ServedStream], float]]] = {
    "stream_time_seconds": ("The stream's clock.", lambda stream: stream.time_s),
    "fold_lag_seconds": ("Voltage waiting to be folded.", lambda stream: stream.fold_lag_s),
    "queued_chunks": ("Chunks in progress.", lambda stream: stream.queued),
    "subscribers": ("Open websockets.", lambda stream: stream.subscribers),
    "pending_jobs": ("Jobs waiting or running.", _jobs("pending")),
    "failed_jobs": ("Jobs that failed and were not retried.", _jobs("failed")),
    "armed": ("1 if a change would be noticed.", lambda s: s.store.progress.state == "armed"),
    "problem": ("1 if the stream's state shows a problem.", lambda s: s.problem is not None),
}


class Gauges(Collector):
    def __init__(self, streams: Registry) -> None:
        self._streams = streams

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
