"""What the benchmarks share."""

import platform
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(
    works: Mapping[str, Callable[[], object]], rounds: int, seconds_each: float = 0.4
) -> dict[str, float]:
    """The works take turns, so that a machine whose speed drifts slows them all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            work()  # warms the caches that the other work has just used
            deadline = time.perf_counter() + seconds_each
            times[name].append(seconds_of(work))
            while time.perf_counter() < deadline:
                times[name].append(seconds_of(work))
    return {name: statistics.median(values) for name, values in times.items()}
