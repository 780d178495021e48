"""The operator's figures, on signals whose truth is planted."""

import base64
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from eegda.calibrate._desynchronisation import Desynchronisation, RecordedTrial
from eegda.calibrate._monitor import SignalMonitor
from eegda.calibrate._recording import Recorder
from eegda.calibrate._spectra import spectral_density


def rows_of(frame, part, n_rows):
    return np.frombuffer(base64.b64decode(frame[part]), "<i2").reshape(n_rows, -1) * frame["step"]


def test_the_spectra_are_scipys():
    samples = np.random.default_rng(0).normal(size=(2, 300)).cumsum(1)
    frequencies, density = spectral_density(samples, 100, np.arange(0, 201, 50), 100)
    expected = signal.welch(samples, 100, nperseg=100, detrend="linear")
    np.testing.assert_allclose(frequencies, expected[0])
    np.testing.assert_allclose(density.mean(1)[:, 1:-1], expected[1][:, 1:-1])


@pytest.mark.parametrize(("sfreq", "mains"), [(250, 50), (512, 60), (128, 60)])
def test_traces_spectra_and_mains_levels(sfreq, mains):
    times, monitor = np.arange(20 * sfreq) / sfreq, SignalMonitor(sfreq)
    samples = np.array([20 * np.sin(2 * np.pi * 11 * times) + 30_000, 100 * np.sin(2 * np.pi * mains * times)])
    assert monitor.frame() is None
    for chunk in np.array_split(samples, 77, axis=1):
        monitor.push(chunk)
    frame = monitor.frame()
    assert (frame["mainsFrequency"], frame["mains"]) == (mains, pytest.approx([0, 100 / np.sqrt(2)], abs=0.5))
    assert [frame["frequencies"][peak] for peak in rows_of(frame, "spectra", 2).argmax(1)] == [11, mains]
    traces = rows_of(frame, "traces", 2)
    assert traces.shape[1] == frame["tracePoints"]
    assert np.abs(traces[0]).max() == pytest.approx(20, abs=0.5)

    monitor.push(samples[:, :7])
    later = monitor.frame()
    n_new = later["traceEnd"] - frame["traceEnd"]
    np.testing.assert_allclose(rows_of(later, "traces", 2)[:, :-n_new], traces[:, n_new:], atol=0.21)


def test_a_planted_desynchronisation_is_found_at_its_place_band_class_and_time():
    channels, times = ["Oz", "C4", "C3"], np.arange(-1, 4, 1 / 200)
    recorder, found = Recorder(Path("r.vhdr"), channels, None, 200, ""), Desynchronisation(channels, None, 200, 3, 4)
    assert found.view() is None
    for label in (0, 1, 0, 1):
        mu = np.tile(10 * np.sin(2 * np.pi * 10 * times), (3, 1))
        if label == 0:
            mu[1, times > 1] /= 2
        recorder.append(mu + 5 * np.sin(2 * np.pi * 22 * times))
        found.add(RecordedTrial(recorder, recorder.n_samples - 800, label, np.ones(3, bool)))
        view = found.view()
    recorder.close()
    assert view["sites"] == ["C3", "C4"]
    assert [classes[2] for band in view["change"] for classes in band] == [None] * 4
    change, at = np.array([[classes[:2] for classes in band] for band in view["change"]]), np.array(view["times"])
    expected = np.zeros_like(change)
    expected[0, 1, 0, at > 1] = -75
    np.testing.assert_allclose(change[..., abs(at - 1) > 0.5], expected[..., abs(at - 1) > 0.5], atol=1)


def test_a_session_shows_the_fall_opposite_each_hand(new_rig):
    rig = new_rig(trials=8)
    rig.run()
    measured = rig.session.measurements()
    assert len(measured["signal"]["mains"]) == 5
    found = measured["desynchronisation"]
    (c3_left, c3_right), _, (c4_left, c4_right) = np.array(found["change"][0])[..., np.array(found["times"]) > 1].mean(
        2
    )
    assert c3_right < c3_left - 10
    assert c4_left < c4_right - 10
