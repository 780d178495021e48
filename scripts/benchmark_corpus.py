"""Peak memory and time of `eegda pretrain` on a simulated corpus, and on one with ten times the trials.

python scripts/benchmark_corpus.py [--gigabytes 10] [--method NAME]

The size is that of the larger corpus's trials. The run needs three times that in the temporary folder, and POSIX.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from eegda._support.spill import temporary_folder

CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
SFREQ, TRIAL_SECONDS, TRIALS_PER_SUBJECT = 160, 3, 128
SUBJECT_BYTES = 4 * len(CHANNELS) * SFREQ * TRIAL_SECONDS * TRIALS_PER_SUBJECT


def write_subject(folder: Path, number: int) -> None:
    """White noise, which imagery weakens at the opposite side's electrode."""
    rng, n_times = np.random.default_rng(number), SFREQ * TRIAL_SECONDS
    samples = rng.standard_normal((len(CHANNELS), TRIALS_PER_SUBJECT + 1, n_times), np.float32)
    y = rng.permutation(TRIALS_PER_SUBJECT) % 2
    for label, channel in enumerate(("C4", "C3")):
        samples[CHANNELS.index(channel), np.flatnonzero(y == label)] *= 0.9
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    raw = mne.io.RawArray(1e-5 * samples.reshape(len(CHANNELS), -1), info, verbose="error")
    raw.set_annotations(mne.Annotations(TRIAL_SECONDS * np.arange(len(y)), 0, np.array(["left", "right"])[y]))
    raw.save(folder / f"sub-{number}_raw.fif", verbose="error")


def measure(folder: Path, n_subjects: int) -> tuple[float, float, float]:
    """Peak resident megabytes, mapped files included, and seconds of CPU and of the clock."""
    command = [sys.executable, "-m", "eegda", "pretrain", "corpus", "--subjects", f"1-{n_subjects}", "--epochs", "1"]
    command += ["--config", "method.yaml", "--threads", "1", "--out", f"{n_subjects}.safetensors"]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=os.environ | {"EEGDA_CACHE": "off"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("eegda pretrain failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return megabytes, usage.ru_utime + usage.ru_stime, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=0.6)
    parser.add_argument("--method", default="recommended", help="A name, or a block in YAML.")
    args = parser.parse_args()
    n_few = max(2, round(args.gigabytes * 1e8 / SUBJECT_BYTES))
    with tempfile.TemporaryDirectory(dir=temporary_folder()) as name:
        folder = Path(name)
        (folder / "corpus").mkdir()
        (folder / "method.yaml").write_text(f"method: {args.method}")
        for number in range(1, 10 * n_few + 1):
            write_subject(folder / "corpus", number)
        results = {n: measure(folder, n) for n in (n_few, 10 * n_few)}
    for n, (megabytes, cpu, clock) in results.items():
        size = f"{n * TRIALS_PER_SUBJECT:,} trials, {n * SUBJECT_BYTES / 1e9:.1f} GB"
        print(f"{size}: peak {megabytes:.0f} MB, {cpu:.0f} s of CPU, {clock:.0f} s in all")
    small, large = results.values()
    print("Growth of memory {:.2f}×, of CPU time {:.1f}×, of time {:.1f}×".format(*np.divide(large, small)))


if __name__ == "__main__":
    main()
