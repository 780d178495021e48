"""The peak resident memory of `inspect` and `predict` on three hours of 64 channels at 250 Hz.

The recording is an EDF file of noise (346 MB) with a cue every 8 s. Each command runs in a fresh process, with no
cache. It needs Linux or macOS, and 3 GB of temporary disk space.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from _timing import hardware

from eegda._support.console import table

SFREQ = 250
COMMANDS = {
    "inspect": "inspect rec.edf",
    "predict": "predict physionet rec.edf --out p.csv --overwrite",
    "slide": "predict physionet rec.edf --slide 1 --out p.csv --overwrite",
}


def write_recording(path: Path, seconds: int) -> None:
    import edfio
    import mne
    import numpy as np

    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(10 * rng.standard_normal(SFREQ * seconds), SFREQ, label=name, physical_dimension="uV")
        for name in mne.channels.make_standard_montage("biosemi64").ch_names
    ]
    cues = [edfio.EdfAnnotation(onset, None, str(rng.choice(["left", "right"]))) for onset in range(1, seconds - 4, 8)]
    edfio.Edf(signals, annotations=cues).write(path)


def measure(command: str, folder: str) -> tuple[float, float]:
    """Seconds, and peak resident GB."""
    start, environment = time.perf_counter(), os.environ | {"EEGDA_CACHE": "off"}
    program = [sys.executable, "-m", "eegda", *command.split()]
    with subprocess.Popen(program, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"eegda {command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=3)
    parser.add_argument("--only", choices=COMMANDS, nargs="+", default=list(COMMANDS))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # In another process, because a child's peak starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_recording, Path(folder, "rec.edf"), round(3600 * args.hours)).result()
        results = {COMMANDS[name]: measure(COMMANDS[name], folder) for name in args.only}
    print(hardware())
    rows = [[command, f"{seconds:.0f}", f"{gigabytes:.2f}"] for command, (seconds, gigabytes) in results.items()]
    print(table(["command", "seconds", "peak GB"], rows))


if __name__ == "__main__":
    main()
