import pickle

import numpy as np
import pytest
from scipy import signal as dsp

from eegda.guard._fault_notices import FaultNews, describe_faults
from eegda.guard._faults import Kind
from eegda.guard._guard import Guard
from eegda.guard._settings import GuardSettings
from eegda.guard._status import channel_status

SFREQ, N_TIMES, N_TRIALS = 160, 480, 20
MODES = ["offline", "online"]


def recording(n_chans, seed=0, n_trials=N_TRIALS):
    """Electrodes in a row, of which neighbours share most of their signal."""
    rng, places = np.random.default_rng(seed), np.arange(n_chans)
    mixing = np.exp(-0.5 * ((places[:, None] - places) / 2) ** 2) + 0.4 * np.eye(n_chans)
    return 10 * mixing @ rng.standard_normal((n_chans, n_trials * N_TIMES))


def cut(samples, band=(8, 30)):
    filtered = dsp.sosfilt(dsp.butter(4, band, "bandpass", fs=SFREQ, output="sos"), samples) if band else samples
    return filtered.reshape(len(samples), -1, N_TIMES).swapaxes(0, 1).astype(np.float32)


def check(trials, mode, prior=None):
    guard = Guard(SFREQ, prior)
    if mode == "offline":
        return list(guard.check_domain(trials.__getitem__, len(trials)))
    return list(map(guard.check_next if mode == "online" else guard.check_alone, trials))


def kinds_of(checked):
    return np.stack([each.faults.channels for each in checked])


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize("mode", [*MODES, "none"])
@pytest.mark.parametrize(("n_chans", "band"), [(1, (8, 30)), (2, None), (3, (8, 30)), (8, (0.5, 40)), (64, (8, 30))])
def test_clean_trials_come_back_as_they_are(mode, n_chans, band):
    trials = cut(recording(n_chans), band)
    checked = check(trials, mode)
    assert all(each.faults.quality == 1 for each in checked)
    assert np.array_equal([each.trial for each in checked], trials)


@pytest.mark.parametrize("mode", [*MODES, "none"])
@pytest.mark.parametrize(("hertz", "n_chans"), [(10, 3), (20, 3), (12, 16)])
def test_a_strong_rhythm_in_one_class_is_no_fault(mode, hertz, n_chans):
    samples = recording(n_chans)
    clean = cut(samples)
    is_class = np.repeat(np.arange(N_TRIALS) % 5 == 4, N_TIMES)
    samples[0] += 8 * clean[:, 0].std() * is_class * np.sin(2 * np.pi * hertz * np.arange(len(is_class)) / SFREQ)
    trials = cut(samples)
    assert trials[4, 0].var() > 25 * clean[4, 0].var()
    assert not any(each.faults for each in check(trials, mode))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n_chans", [3, 32])
@pytest.mark.parametrize("first", [4, 15])
@pytest.mark.parametrize(("gain", "added", "kind"), [(1, 50, Kind.NOISY), (1, 3, Kind.NOISY), (0, 0, Kind.FLAT)])
def test_a_channel_that_goes_bad_is_found_and_predicted(mode, n_chans, first, gain, added, kind):
    samples = recording(n_chans)
    clean, part = cut(samples), samples[1, first * N_TIMES :]
    part[:] = gain * part + added * part.std() * noise(len(part))
    checked = check(cut(samples), mode)
    kinds, repaired = kinds_of(checked), np.stack([each.trial for each in checked])
    assert (kinds[first:, 1] == kind).all()
    assert np.count_nonzero(kinds) == N_TRIALS - first
    assert correlation(repaired[first:, 1], clean[first:, 1]) > 0.75
    assert repaired[first:, 1].std() == pytest.approx(clean[first:, 1].std(), rel=0.1)
    np.testing.assert_allclose(np.delete(repaired, 1, 1), np.delete(clean, 1, 1), atol=1e-4)
    # A singular covariance would be strong evidence to a model.
    weakest = [np.linalg.eigvalsh(np.cov(trials[-1]))[0] for trials in (repaired, clean)]
    assert weakest[0] > weakest[1] / 2


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("spoil", [lambda part: part[::-1], lambda part: part / 10], ids=["detached", "faded"])
def test_a_fault_that_adds_no_power_is_found(mode, spoil):
    samples = recording(16)
    samples[7, 8 * N_TIMES :] = spoil(samples[7, 8 * N_TIMES :].copy())
    assert np.array_equal(np.argwhere(kinds_of(check(cut(samples), mode))), [(trial, 7) for trial in range(8, 20)])


@pytest.mark.parametrize("mode", [*MODES, "none"])
def test_a_channel_that_is_never_sound_is_filled_by_the_prior(mode):
    samples = recording(8)
    clean, samples[3] = cut(samples), 0
    checked = check(cut(samples), mode, prior=np.cov(recording(8, seed=2)))
    assert (kinds_of(checked)[:, 3] == Kind.FLAT).all()
    assert correlation(np.stack([each.trial[3] for each in checked]), clean[:, 3]) > 0.85


@pytest.mark.parametrize("mode", MODES)
def test_a_fault_that_an_average_reference_has_spread_is_removed_everywhere(mode):
    samples = recording(8)
    clean = cut(samples - samples.mean(0))
    samples[2, 10 * N_TIMES :] += 2000 * noise(10 * N_TIMES)
    checked = check(cut(samples - samples.mean(0)), mode)
    assert np.array_equal(np.argwhere(kinds_of(checked)), [(trial, 2) for trial in range(10, 20)])
    assert correlation(np.stack([each.trial for each in checked[10:]]), clean[10:]) > 0.9


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("n_chans", "first", "size"), [(8, 4, 5), (8, 15, 100), (32, 4, 30)])
def test_a_noisy_reference_is_named_and_the_differences_between_channels_stay(mode, n_chans, first, size):
    samples = recording(n_chans)
    clean, part = cut(samples), samples[:, first * N_TIMES :]
    part += size * part.std() * noise(part.shape[1])
    checked = check(cut(samples), mode)
    repaired, faults = np.stack([each.trial for each in checked]), [each.faults for each in checked]
    assert [each.quality for each in faults] == [1] * first + [n_chans / (n_chans + 1)] * (N_TRIALS - first)
    np.testing.assert_allclose(np.diff(repaired, axis=1), np.diff(clean, axis=1), atol=0.05 * size)
    assert repaired[first:].std() == pytest.approx(clean[first:].std(), rel=0.1)
    assert describe_faults(faults, [], 3.0 * np.arange(N_TRIALS)) == [
        f"the reference is noisy in {N_TRIALS - first} trials (at {3 * first} to 57 s)"
    ]
    assert FaultNews(["a"] * n_chans).after(faults[-1], 57) == ["The reference is noisy at 57.0 s."]


@pytest.mark.parametrize("mode", [*MODES, "none"])
def test_rails_bursts_and_dropouts_are_named_with_their_times(mode):
    samples = recording(8)
    samples[5, 6 * N_TIMES + 50 : 6 * N_TIMES + 370] = 3000
    samples[:, 10 * N_TIMES + 100 : 10 * N_TIMES + 180] += 1000 * noise(8, 80)
    trials = cut(samples)
    trials[15] = 0
    checked = check(trials, mode)
    assert kinds_of(checked)[6, 5] == Kind.RAILED
    assert 0.5 < checked[10].faults.quality < 0.85
    assert checked[10].trial.std() == pytest.approx(trials[9].std(), rel=0.2)
    assert checked[15].faults.quality == 0
    assert describe_faults([each.faults for each in checked], list("abcdefgh"), 3.0 * np.arange(N_TRIALS)) == [
        "f is at a rail in 1 trial (at 18 s)",
        "there are bursts or dropouts in 1 trial (at 30 s)",
        "most channels are bad in 1 trial (at 45 s)",
    ]


def test_a_stream_takes_back_an_electrode_and_accepts_a_new_gain():
    trials = cut(recording(8, n_trials=40))
    trials[:5, 2], trials[20:] = 0, 30 * trials[20:]
    checked = check(trials, "online")
    assert [each.faults.quality for each in checked] == [7 / 8] * 5 + [1] * 15 + [0] * 8 + [1] * 12
    news = FaultNews(list("abcdefgh"))
    assert [line for index, each in enumerate(checked) for line in news.after(each.faults, 3.0 * index)] == [
        "c is flat at 0.0 s, and is predicted from the others.",
        "The signal of c is sound again at 24.0 s.",
        "Most channels are disturbed at 60.0 s.",
    ]


def test_a_long_burst_is_not_accepted_for_being_seen_in_many_sliding_windows():
    samples, guard = recording(8, n_trials=10), Guard(SFREQ)
    samples[:, 15 * SFREQ : 21 * SFREQ] += 1000 * noise(8, 6 * SFREQ)
    signal = np.hstack(cut(samples))
    starts = range(0, signal.shape[1] - N_TIMES, 16)
    checked = [guard.check_next(signal[:, start : start + N_TIMES], start / SFREQ) for start in starts]
    assert all(each.faults.quality == 0 for each in checked[150:180])
    assert all(each.faults.quality == 1 for each in checked[:120] + checked[220:])


def test_the_settings_decide_what_is_a_fault():
    samples = recording(8)
    samples[1, 15 * N_TIMES :] += 3 * samples[1].std() * noise(5 * N_TIMES)
    trials = cut(samples)
    for settings, n_faults in ((GuardSettings(), 5), (GuardSettings(noisy=1e4), 0)):
        checked = Guard(SFREQ, settings=settings).check_domain(trials.__getitem__, len(trials))
        assert np.count_nonzero(kinds_of(checked)) == n_faults


def test_a_stream_has_bounded_memory():
    guard, sizes = Guard(SFREQ), []
    for trials in (cut(recording(3)), cut(recording(3, n_trials=200))):
        for trial in trials:
            guard.check_next(trial)
        sizes.append(len(pickle.dumps(guard)))
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_faults_gives_finite_trials(seed):
    rng = np.random.default_rng(seed)
    trials = cut(recording(rng.choice([1, 2, 3, 9]), seed, rng.choice([1, 3, 12])))[..., : rng.choice([1, 7, 100, 480])]
    for _ in range(rng.integers(1, 6)):
        where = tuple(
            slice(*sorted(rng.integers(0, n + 1, 2))) if rng.random() < 0.6 else slice(n) for n in trials.shape
        )
        trials[where] = rng.choice([0, 1e-3, 1e3]) * trials[where] + rng.choice([0, 1e4])
    for mode in (*MODES, "none"):
        for each in check(trials, mode):
            assert np.isfinite(each.trial).all()
            assert 0 <= each.faults.quality <= 1


def test_the_status_of_an_unfiltered_signal():
    samples = recording(8, n_trials=2) + 20_000 * noise(8, 1)
    samples[1], samples[3, 400:800], samples[7, 3] = 187_500, 187_500, np.nan
    samples[5] += 500 * noise(960)
    assert channel_status(samples, SFREQ) == ["ok", "railed", "ok", "railed", "ok", "noisy", "ok", "flat"]
