"""Time whole commands beside the imports that they cannot avoid. Each figure is the median of fresh processes."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

from _timing import hardware, seconds_of

from eegda._support.console import table

# eegda spares its imports most garbage collection, so they are timed without it.
UNAVOIDABLE = "import gc; gc.disable(); import torch, mne, braindecode.models; gc.freeze()"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", help="One recording with PhysioNet's channels, such as S001R04.edf.")
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args()
    environment = os.environ | {"EEGDA_CACHE": "off", "OMP_NUM_THREADS": "1"}
    run = partial(subprocess.run, env=environment, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        predict = ["predict", "physionet-64", args.recording, "--out", f"{folder}/p.csv", "--overwrite"]
        programs = {
            "import torch": ["-c", "import torch"],
            "eegda --help": ["-m", "eegda", "--help"],
            "import torch, mne, braindecode": ["-c", UNAVOIDABLE],
            "eegda predict": ["-m", "eegda", *predict],
        }
        rounds = [
            [seconds_of(partial(run, [sys.executable, *program])) for program in programs.values()]
            for _ in range(args.rounds)
        ]
    torch, usage, imports, whole = medians = list(map(statistics.median, zip(*rounds, strict=True)))
    print(hardware())
    print(table(["command", "seconds"], [[name, f"{s:.2f}"] for name, s in zip(programs, medians, strict=True)]))
    print(
        f"--help takes {usage / torch:.2f} of importing torch; "
        f"predict takes {whole - imports:+.2f} s beyond its imports."
    )


if __name__ == "__main__":
    main()
