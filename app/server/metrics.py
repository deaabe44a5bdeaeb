"""Prometheus metrics. With several workers, each writes files in one folder and a scrape adds them up."""

import os
from functools import cache
from pathlib import Path

import psutil
from prometheus_client import CollectorRegistry, Gauge, Histogram, generate_latest, multiprocess

from nearfar.engine import MemoryBudget

_LATENCY_BUCKETS = (1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1, 5, 30)
_BUILD_BUCKETS = (0.01, 0.1, 1, 10, 60, 600)


class Metrics:
    def __init__(self, memory: MemoryBudget) -> None:
        self._memory = memory
        self._registry = CollectorRegistry()

        def histogram(name: str, description: str, labels: list[str], buckets: tuple[float, ...]) -> Histogram:
            return Histogram(name, description, labels, "nearfar", registry=self._registry, buckets=buckets)

        def gauge(name: str, description: str) -> Gauge:
            return Gauge(name, description, (), "nearfar", registry=self._registry, multiprocess_mode="liveall")

        requests = histogram("request_seconds", "Time to answer.", ["operation", "status"], _LATENCY_BUCKETS)
        queries = histogram("query_seconds", "Time in the engine.", ["query", "method"], _LATENCY_BUCKETS)
        builds = histogram("build_seconds", "Index builds.", ["method", "metric", "outcome"], _BUILD_BUCKETS)
        # Cached, since looking a series up by its labels costs more than recording a value.
        self.requests = cache(requests.labels)
        self.queries = cache(queries.labels)
        self.builds = builds.labels
        self._resident = gauge("resident_bytes", "A worker's resident memory, mapped files included.")
        self._cached = gauge("cache_bytes", "What a worker's caches hold.")
        gauge("cache_limit_bytes", "What a worker's caches may hold.").set(memory.limit)

    def measure_memory(self) -> None:
        self._resident.set(psutil.Process().memory_info().rss)
        self._cached.set(self._memory.used)

    def render(self) -> bytes:
        self.measure_memory()
        folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        if folder is None:
            return generate_latest(self._registry)
        _remove_dead_workers(Path(folder))
        all_workers = CollectorRegistry()
        multiprocess.MultiProcessCollector(all_workers, folder)  # type: ignore[no-untyped-call]
        return generate_latest(all_workers)


def _remove_dead_workers(folder: Path) -> None:
    for gauges in folder.glob("gauge_liveall_*.db"):
        if not psutil.pid_exists(int(gauges.stem.rpartition("_")[2])):
            gauges.unlink(missing_ok=True)
