"""The seconds that `eegda explain` takes as a whole command, for 120 simulated trials of 64 channels, with no cache."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from _timing import hardware, seconds_of

import eegda

N_TRIALS, SPACING_SECONDS, SFREQ = 120, 8, 160


def write_recording(path: Path) -> None:
    rng, channels = np.random.default_rng(0), list(eegda.load_decoder("physionet-64").channels)
    white = rng.standard_normal((len(channels), SFREQ * SPACING_SECONDS * (N_TRIALS + 1)))
    frequencies = np.fft.rfftfreq(white.shape[1], 1 / SFREQ)
    samples = np.fft.irfft(np.fft.rfft(white) / np.maximum(frequencies, 2))
    raw = mne.io.RawArray(2e-5 * samples / samples.std(), mne.create_info(channels, SFREQ, "eeg"), verbose="error")
    labels = rng.permutation(["left", "right"] * (N_TRIALS // 2))
    raw.set_annotations(mne.Annotations(SPACING_SECONDS * np.arange(1, N_TRIALS + 1), 0, labels))
    raw.save(path, verbose="error")


def seconds_to_explain(decoder: str, recording: Path) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "eegda", "explain", decoder, str(recording), "--out", f"{scratch}/me.html"]
        environment = os.environ | {"EEGDA_CACHE": scratch}
        return seconds_of(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def main() -> None:
    print(hardware())
    compileall.compile_dir(Path(eegda.__file__).parent, quiet=1)  # as an install does
    torch_seconds = seconds_of(lambda: subprocess.run([sys.executable, "-c", "import torch"], check=True))
    with tempfile.TemporaryDirectory() as folder:
        recording, calibrated = Path(folder, "me_raw.fif"), f"{folder}/me.safetensors"
        write_recording(recording)
        eegda.finetune("physionet", eegda.load(recording, like="physionet")).save(calibrated)
        for name, decoder in ("The released base", "physionet"), ("Calibrated on these trials", calibrated):
            seconds = seconds_to_explain(decoder, recording)
            print(f"{name}: {seconds:.1f} s, {seconds / torch_seconds:.1f} times `import torch`")


if __name__ == "__main__":
    main()
