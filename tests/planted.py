"""Simulated recordings with a reaction at a known place, band and time."""

import mne
import numpy as np
from helpers import write

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
HANDS = {"left": "C4", "right": "C3"}
SFREQ, SPACING = 100, 8


def planted(
    path, places=HANDS, *, n=40, hz=10, seconds=(0.3, 4), depth=0.6, marker_error=0, eyes=0, channels=CAP, seed=0
):
    """Each class damps a rhythm of `hz` at its channel in `places` during `seconds` after its cue.

    The markers come `marker_error` seconds after the true cues. The eyes follow the left cue by `eyes` µV.
    """
    rng, times = np.random.default_rng(seed), np.arange(SFREQ * (SPACING * n + 8)) / SFREQ
    frequencies = np.fft.rfftfreq(len(times), 1 / SFREQ)

    def noise(n_rows, spectrum):
        shaped = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_rows, len(times)))) * spectrum)
        return shaped / shaped.std(1, keepdims=True)

    samples = 8 * noise(len(channels), 1 / np.maximum(frequencies, 2))
    cues, labels = 7.0 + SPACING * np.arange(n), rng.permutation(np.resize(list(places), n))
    for name, channel in places.items():
        rhythm = 6 * noise(1, np.exp(-0.5 * (frequencies - hz) ** 2))[0]
        for cue in cues[labels == name]:
            rhythm[(times >= cue + seconds[0]) & (times < cue + seconds[1])] *= 1 - depth
            if eyes and name == "left":
                look = eyes * ((times >= cue + 0.25) & (times < cue + 3))
                samples[[channels.index("F7"), channels.index("F8")]] += [look, -look]
        samples[channels.index(channel)] += rhythm
    raw = mne.io.RawArray(1e-6 * samples, mne.create_info(channels, SFREQ, "eeg"), verbose="error")
    return write(raw.set_annotations(mne.Annotations(cues + marker_error, 0, labels)), path)
