"""The Prometheus metrics that are counted as things happen."""

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

_LAG_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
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
