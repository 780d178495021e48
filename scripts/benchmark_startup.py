"""Time whole commands beside `import torch`, and beside a plain script with MNE and pyRiemann.

Each figure is the median of fresh processes, with no cached trials. The memory is each process's peak.
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from _timing import clock, hardware

import eegda
from eegda._support.console import table

PLAIN = str(Path(__file__).with_name("_plain_predict.py"))


def programs(data: Path, folder: Path) -> dict[str, list[object]]:
    recording = data / "physionet/S001/S001R04.edf"
    other_runs = [recording.with_name(f"S001R{number}.edf") for number in ("08", "12")]
    run([PLAIN, "fit", folder / "plain.joblib", *other_runs])
    command, predictions = ["-m", "eegda"], ["--out", folder / "p.csv", "--overwrite"]
    three_days = [data / "bciiv2b", "--subjects", "1", "--sessions", "1-3"]
    live = ["--source", "simulated:speed=10", "--slide", "0.25", "--duration", "20", "--local"]
    return {
        "import torch": ["-c", "import torch"],
        "eegda --help": [*command, "--help"],
        "eegda inspect, one run": [*command, "inspect", recording],
        "eegda predict physionet, one run": [*command, "predict", "physionet", recording, *predictions],
        "MNE and pyRiemann, the same run": [PLAIN, "predict", folder / "plain.joblib", recording, folder / "p.csv"],
        "eegda finetune physionet, 360 trials": [
            *[*command, "finetune", "physionet", *three_days],
            *["--out", folder / "me.safetensors", "--overwrite"],
        ],
        "eegda stream physionet-64, 20 s of signal": [*command, "stream", "physionet-64", *live],
    }


def run(arguments: list[object]) -> tuple[float, float]:
    """Seconds, and megabytes of resident memory."""
    environment = os.environ | {"EEGDA_CACHE": "off", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryFile() as output:
        start = clock()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], env=environment, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = clock() - start, status
        if status:
            output.seek(0)
            sys.exit(output.read().decode())
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="The folder that holds physionet/ and bciiv2b/.")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    compileall.compile_dir(eegda.__path__[0], quiet=1)  # as the first use does
    with tempfile.TemporaryDirectory() as folder:
        named = programs(args.data, Path(folder))
        rounds = [{name: run(arguments) for name, arguments in named.items()} for _ in range(args.rounds)]
    seconds, memory = ({name: statistics.median(each[name][at] for each in rounds) for name in named} for at in (0, 1))
    rows = [
        [name, f"{seconds[name]:.2f}", f"{seconds[name] / seconds['import torch']:.2f}", f"{memory[name]:.0f}"]
        for name in named
    ]
    print(hardware())
    print(table(["command", "seconds", "as a multiple of import torch", "MB"], rows))


if __name__ == "__main__":
    main()
