"""Processor time per epoch and peak memory of a base's training at some number of trials and at ten times as many.

The trials are noise of 64 channels and 480 samples, memory-mapped as a worker of `evaluate` has them. Each size runs
in a fresh process, and the peak is its resident memory, mapped pages and libraries included. Linux only.
"""

import argparse
import multiprocessing
import re
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from _timing import hardware

from eegda import Trials
from eegda._support.console import table
from eegda.evaluation._sharing import open_shared, share_trials
from eegda.trials import with_labels

MEGABYTE = 2**20


def train(folder: Path, name: str, cache_mb: int) -> tuple[float, float]:
    from eegda.config._deep import RunConfig
    from eegda.config._method import MethodConfig
    from eegda.deep import Classifier
    from eegda.methods import method_for

    starts, begin_epoch = [], Classifier.on_train_epoch_start
    Classifier.on_train_epoch_start = lambda self: (starts.append(time.process_time()), begin_epoch(self))[1]
    (trials,) = open_shared(folder)
    method = MethodConfig.parse(
        {"name": "stock", "network": name, "training": {"epochs": max(4, 6000 // len(trials)), "validation_share": 0.1}}
    )
    method_for(method).pretrain(
        with_labels(trials, np.arange(len(trials)) % 2), RunConfig(threads=1, device="cpu", cache_mb=cache_mb)
    )
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return statistics.median(np.diff(starts)), peak_kb / 1024


def measure(n_trials: int, name: str, cache_mb: int) -> tuple[float, float, float]:
    data = np.random.default_rng(0).standard_normal((n_trials, 64, 480), dtype=np.float32)
    trials = Trials(
        data,
        channels=[f"E{index}" for index in range(64)],
        sfreq=160,
        classes=["a", "b"],
        subjects=np.arange(n_trials) // 45,
    )
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
        share_trials([trials], Path(folder))
        return data.nbytes / MEGABYTE, *pool.apply(train, (Path(folder), name, cache_mb))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=450)
    parser.add_argument("--network", default="eegnet")
    parser.add_argument("--cache-mb", type=int, nargs="+", default=[1024, 0], help="budgets for the spectra")
    args = parser.parse_args()
    rows = []
    for cache_mb in args.cache_mb:
        results = {n: measure(n, args.network, cache_mb) for n in (args.trials, 10 * args.trials)}
        for n, (data, seconds, peak) in results.items():
            growth = seconds / results[args.trials][1]
            rows.append(
                [
                    cache_mb,
                    n,
                    f"{seconds:.2f}",
                    f"{growth:.1f}x",
                    f"{data:.0f}",
                    f"{peak:.0f}",
                    f"{peak - 1.5 * data:.0f}",
                ]
            )
    print(f"{hardware()}, 1 thread, {args.network}")
    print(table(["cache_mb", "trials", "s per epoch", "growth", "data MB", "peak MB", "peak - 1.5 x data"], rows))


if __name__ == "__main__":
    main()
