"""Write the simulated recordings of two laboratories into the folders north and south. See two-laboratories.md."""

from pathlib import Path

import mne
import numpy as np

import eegda

# Each has its own people, cap, sampling rate and markers.
LABORATORIES = {
    "north": ("subjects=4,seed=1", None, 160, {"left": "L", "right": "R"}),
    "south": ("subjects=6,seed=2", "FC3,FC4,C3,Cz,C4,CP3,CP4,CPz", 128, {"left": "1", "right": "2"}),
}

for name, (people, channels, sfreq, markers) in LABORATORIES.items():
    trials = eegda.load(f"simulated:{people},sessions=1,runs=1", channels=channels, band=None, window=(-1, 5))
    Path(name).mkdir()
    for number, subject in enumerate(np.unique(trials.subjects), 1):
        own = trials[trials.subjects == subject]
        info = mne.create_info(list(own.channels), own.sfreq, "eeg")
        raw = mne.io.RawArray(1e-6 * np.hstack(own.data), info, verbose="error")
        raw.set_annotations(mne.Annotations(1 + 6 * np.arange(len(own)), 0, [markers[label] for label in own.labels]))
        raw.resample(sfreq, verbose="error").save(f"{name}/sub-{number}_raw.fif", verbose="error")
    print(f"Wrote {number} recordings to {name}")
