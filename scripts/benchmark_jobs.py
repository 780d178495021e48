"""Time one whole `eegda evaluate` command with --jobs 1 and with --jobs 2, one thread each, on simulated data."""

import argparse
import subprocess
import sys
import tempfile

from _timing import hardware, seconds_of


def seconds_with(jobs: int, epochs: int) -> float:
    study = (
        f"simulated:subjects=16 --protocol cross-subject --folds 8 --method ea-eegnet --epochs {epochs} --jobs {jobs}"
    )
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "eegda", "evaluate", *study.split(), "--device", "cpu", "--out", out]
        return seconds_of(lambda: subprocess.run(command, check=True, capture_output=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=60)
    epochs = parser.parse_args().epochs
    one, two = seconds_with(1, epochs), seconds_with(2, epochs)
    print(f"{hardware()}: --jobs 1 {one:.0f} s, --jobs 2 {two:.0f} s, {one / two:.2f}x")


if __name__ == "__main__":
    main()
