import mne
import numpy as np
import pytest
from scipy import signal as dsp

from eegda.guard import CapFaults, CapMonitor, cap_faults, channel_status

SFREQ, NAMES = 250, list("abcdefgh")


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def eeg(n_chans, seconds):
    """Simulated: a falling spectrum, shared by neighbours in a row, on an amplifier's offsets."""
    places = np.arange(n_chans)
    mixing = np.exp(-0.5 * (places[:, None] - places) ** 2)
    return 5 * mixing @ dsp.lfilter([1], [1, -0.95], noise(n_chans, seconds * SFREQ)) + 9000 * noise(n_chans, 1)


def hum(seconds, hertz=50.03):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * SFREQ) / SFREQ)


def bridged(samples, a, b):
    samples[[a, b]] = samples[[a, b]].mean(0) + 0.5 * noise(2, samples.shape[1]) + [[0], [300]]
    return samples


@pytest.mark.parametrize(("hertz", "size", "n_noises"), [(50.03, 2000, 8), (60, 2000, 1), (50, 0, 8)])
def test_hum_and_white_noise_are_no_eeg(hertz, size, n_noises):
    samples = size * hum(3, hertz) + 10 * noise(n_noises, 3 * SFREQ) + np.zeros((8, 1))
    assert cap_faults(samples, SFREQ) == CapFaults(has_no_eeg=True)
    assert channel_status(samples, SFREQ) == ["noisy"] * 8


@pytest.mark.parametrize("n_chans", [1, 2, 3, 64])
def test_eeg_is_no_fault_under_hum_or_shared_muscle_noise(n_chans):
    for added in (0, 2000 * hum(3), 100 * noise(3 * SFREQ) * np.linspace(0.2, 1, n_chans)[:, None]):
        assert cap_faults(eeg(n_chans, 3) + added, SFREQ) == CapFaults()


@pytest.mark.parametrize("n_chans", [2, 3, 8, 64])
def test_a_bridge_is_named_as_a_pair(n_chans):
    assert cap_faults(bridged(eeg(n_chans, 5), 0, n_chans - 1), SFREQ).bridged == ((0, n_chans - 1),)


def test_dead_channels_are_not_bridged_and_hide_no_bridge():
    samples = bridged(eeg(12, 5), 6, 7)
    samples[0], samples[1], samples[2], samples[3:5] = 0, 187_500, np.nan, 0.1 * noise(2, 5 * SFREQ)
    assert cap_faults(samples, SFREQ).bridged == ((6, 7),)
    for nothing in (np.zeros((3, 999)), np.zeros((3, 0)), noise(3, SFREQ)):
        assert cap_faults(nothing, SFREQ) == CapFaults()


def test_a_stream_is_told_of_each_change_once():
    on_the_table = 2000 * hum(4) + 10 * noise(8, 4 * SFREQ)
    samples = np.hstack([on_the_table, eeg(8, 8), bridged(eeg(8, 12), 2, 3)])
    monitor = CapMonitor(NAMES, SFREQ)
    news = [line for chunk in np.array_split(samples, 71, axis=1) for line in monitor.push(chunk)]
    assert len(news) == 3
    assert news[0].startswith("No channel carries EEG")
    assert news[1:] == [
        "The signal is no longer just noise.",
        "c and d are bridged, as by gel, and carry the same signal.",
    ]
    assert monitor.faults.bridged == ((2, 3),)
    monitor.restart()
    assert monitor.faults == CapFaults()


@pytest.mark.parametrize("subject", ["S004", "S038"])
def test_real_bridges_are_those_that_mne_finds(real_data, subject):
    raw = mne.io.read_raw(real_data / "physionet" / subject / f"{subject}R04.edf", preload=True, verbose="error")
    found = cap_faults(1e6 * raw.get_data(), raw.info["sfreq"])
    expected, _ = mne.preprocessing.compute_bridged_electrodes(raw, verbose="error")
    assert not found.has_no_eeg
    assert set(found.bridged) <= set(expected)
    assert bool(found.bridged) == bool(expected)
