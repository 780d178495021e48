"""Time `eegda.load` on some recordings and on ten times as many, and trace its memory beyond the trials it returns.

The recordings are EDF files of noise with PhysioNet's shape: 64 channels, 2 minutes at 160 Hz, 15 cues.
"""

import os
import tempfile
import tracemalloc
from pathlib import Path

import mne
import numpy as np
from _timing import hardware, seconds_of

import eegda
from eegda._support.console import table

N_RECORDINGS = 12


def write_recordings(folder: Path, n: int) -> list[Path]:
    info = mne.create_info([f"E{index}" for index in range(64)], 160, "eeg")
    paths = [folder / f"subject{seed}.edf" for seed in range(n)]
    for seed, path in enumerate(paths):
        raw = mne.io.RawArray(np.random.default_rng(seed).normal(0, 1e-5, (64, 125 * 160)), info)
        raw.set_annotations(mne.Annotations(4 + 8 * np.arange(15), 0, np.resize(["left", "right"], 15)))
        mne.export.export_raw(path, raw)
    return paths


def cold_load(paths: list[Path], folder: Path) -> eegda.Trials:
    os.environ["EEGDA_CACHE"] = tempfile.mkdtemp(dir=folder)
    return eegda.load(paths)


def measure(paths: list[Path], folder: Path) -> tuple[float, float, float]:
    first = min(seconds_of(lambda: cold_load(paths, folder)) for _ in range(3))
    again = seconds_of(lambda: eegda.load(paths))
    tracemalloc.start()
    trials = cold_load(paths, folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return first, again, (peak - trials.data.nbytes) / 2**20


def main() -> None:
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as name:
        paths = write_recordings(Path(name), 10 * N_RECORDINGS)
        results = {n: measure(paths[:n], Path(name)) for n in (N_RECORDINGS, len(paths))}
    rows = [
        [
            n,
            f"{first:.2f}",
            f"{first / results[N_RECORDINGS][0]:.1f}x",
            f"{again:.3f}",
            f"{first / again:.1f}x",
            f"{extra:.0f}",
        ]
        for n, (first, again, extra) in results.items()
    ]
    print(f"{hardware()}; one recording is {64 * 125 * 160 * 8 / 2**20:.0f} MB as float64")
    print(table(["recordings", "first load s", "growth", "cached load s", "ratio", "peak MB beyond the trials"], rows))


if __name__ == "__main__":
    main()
