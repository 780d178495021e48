"""A long recording is read, filtered and cut in pieces, through temporary files."""

import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from helpers import EVENTS, make_raw, write

import eegda
from eegda import EegdaError
from eegda._support import spill
from eegda.readers import _large


def treat_as_large(monkeypatch, values_at_once):
    monkeypatch.setenv("EEGDA_CACHE", "other-cache")
    monkeypatch.setattr(_large, "VALUES_AT_ONCE", values_at_once)
    for module in (_large, spill):
        monkeypatch.setattr(module, "MOST_BYTES_IN_MEMORY", 1000)


@pytest.mark.parametrize("options", [{"slide": 0.7, "resample": 100}, {"events": EVENTS, "zero_phase": True}])
def test_pieces_give_what_the_whole_gives(options, monkeypatch):
    raws = make_raw(channels=["C3", "X1", "Cz", "C4"]), make_raw(1, channels=["C4", "Cz", "C3"])
    raws[0].apply_function(lambda samples: samples * 1e6).annotations.append(15.9, 0, "EDGE boundary")
    paths = [write(raw, f"sub-1_run-{run}_raw.fif") for run, raw in enumerate(raws)]
    whole = eegda.load(paths, **options)
    treat_as_large(monkeypatch, 3000)
    in_pieces = eegda.load(paths, **options)
    assert spill.is_on_disk(in_pieces.data)
    assert in_pieces.notes == whole.notes
    np.testing.assert_allclose(in_pieces.data, whole.data, atol=1e-4)


def test_neither_the_samples_nor_the_windows_are_ever_in_memory_at_once(monkeypatch):
    raw = make_raw(channels=[f"Ch{n}" for n in range(32)], markers=["left"] * 20)
    eegda.load(write(make_raw(), "warm-up.edf"), events=EVENTS)
    write(raw, "a.edf")
    treat_as_large(monkeypatch, 20_000)
    tracemalloc.start()
    trials = eegda.load("a.edf", slide=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(trials) == 79
    assert peak < raw.get_data().nbytes / 2


def test_eeg_that_is_slower_than_another_channel_is_resampled_as_a_whole(monkeypatch):
    rng = np.random.default_rng(0)
    rates = {"C3": 100, "C4": 100, "ECG": 200}
    signals = [
        edfio.EdfSignal(rng.normal(0, 10, 9 * rate), rate, label=name, physical_dimension="uV")
        for name, rate in rates.items()
    ]
    edfio.Edf(signals).write("a.edf")
    treat_as_large(monkeypatch, 1000)
    expected = mne.io.read_raw_edf("a.edf", preload=True, verbose="error").get_data(["C3", "C4"], units="uV")
    np.testing.assert_allclose(
        eegda.load("a.edf", slide=9, window=(0, 8), band=None).data[0], expected[:, :1600], atol=1e-4
    )


def test_too_many_windows_are_refused():
    path = write(make_raw(channels=[f"Ch{n}" for n in range(8)], markers=["left"] * 100), "a_raw.fif")
    with pytest.raises(EegdaError, match=r"the limit is .* Give a longer --slide"):
        eegda.load(path, slide=0.001, window=(0, 200))
