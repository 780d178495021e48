"""Small generated recordings and networks for the tests."""

import csv
import time
import warnings
from pathlib import Path

import mne
import numpy as np
import torch
from torch import nn

from eegda import Trials
from eegda.evaluation._running import run_study
from eegda.evaluation._study import Study

CHANNELS = ["C3", "Cz", "C4", "Pz"]
EVENTS = {"T1": "left", "T2": "right"}


def make_raw(seed=0, sfreq=160, channels=CHANNELS, markers=("T1", "T2") * 4, first_samp=0):
    """10 µV of noise, with a marker every 4 s from 1 s."""
    samples = np.random.default_rng(seed).normal(0, 10e-6, (len(channels), round((4 * len(markers) + 2) * sfreq)))
    raw = mne.io.RawArray(samples, mne.create_info(list(channels), sfreq, "eeg"), first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(1 + 4 * np.arange(len(markers)), 0, list(markers)))


def write(raw, path):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix == ".fif":
            raw.save(path, fmt="double", overwrite=True, verbose="error")
        else:
            mne.export.export_raw(path, raw, overwrite=True, verbose="error")
    return path


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def scalars(folder):
    """Each TensorBoard scalar of a run, as {step: value}."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    events = EventAccumulator(str(folder)).Reload()
    return {tag: {event.step: event.value for event in events.Scalars(tag)} for tag in events.Tags()["scalars"]}


def wait_for(find, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def rebuilt(trials, data=None, labels=None):
    """The trials with other samples or labels."""
    data, labels = trials.data if data is None else data, trials.labels if labels is None else labels
    who = {"subjects": trials.subjects, "sessions": trials.sessions, "runs": trials.runs, "onsets": trials.onsets}
    return Trials(data, labels, channels=trials.channels, sfreq=trials.sfreq, **who)


def run_without_report(data, out="out", /, **study):
    """The rows of results.csv, without their timings."""
    assert not run_study(Study.parse(study), data, Path(out), report=lambda _: None)
    return scores_in(out)


def scores_in(out):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in read_csv(f"{out}/results.csv")]


def same_arrays(a, b):
    return a._stored.arrays.keys() == b._stored.arrays.keys() and all(
        np.array_equal(a._stored.arrays[k], b._stored.arrays[k]) for k in a._stored.arrays
    )


class PowerNet(nn.Module):
    """A user's own network, with a BatchNorm that cannot train on a batch of one."""

    def __init__(self, n_chans, n_outputs, width=6):
        super().__init__()
        self.mix = nn.Conv1d(n_chans, width, 1)
        self.norm = nn.BatchNorm1d(width)
        self.final_layer = nn.Linear(width, n_outputs)

    def forward(self, x):
        return self.final_layer(self.norm(torch.log(self.mix(x).var(2))))


class ScaledAfterHead(PowerNet):
    def forward(self, x):
        return 3 * super().forward(x)


class Headless(nn.Linear):
    def __init__(self, n_chans, n_outputs):
        super().__init__(n_chans, n_outputs)
