import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

import eegda
from eegda import EegdaError, LiveDecoder, Preprocessing, Trials
from eegda.decoder import stored_of
from eegda.live import on_cap
from eegda.rest import Accumulator, Delay, RestModel, calibrate_rest, fit_rest, place_rest
from eegda.rest._features import _packed, feature_map, short_features
from eegda.signal import channel_positions

SFREQ = 80
MOTOR = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "CPz"]
CHANNELS = [*MOTOR, "C5", "C6", "Pz"]
PLACES = channel_positions(CHANNELS)
# A hand's rhythm lies over the opposite hemisphere.
MIXING = np.exp(-8 * np.square(PLACES[:, None] - channel_positions(["C4", "C3"])).sum(2))
MU = signal.butter(2, (9, 13), "band", fs=SFREQ, output="sos")


def eeg(script, seed=0, depth=0.3):
    """Simulated µV for (class, seconds) pairs. Imagery scales one hemisphere's rhythm by `depth`, the other less."""
    rng = np.random.default_rng(seed)
    scales = {"rest": (1, 1), "left": (depth, 0.8), "right": (0.8, depth)}
    envelope = np.vstack([np.tile(scales[name], (round(seconds * SFREQ), 1)) for name, seconds in script]).T
    rhythms = 30 * signal.sosfilt(MU, rng.normal(size=envelope.shape)) * envelope
    return MIXING @ rhythms + rng.normal(0, 3, (len(CHANNELS), envelope.shape[1]))


def trials_of(labels, seed=0, **options):
    data = np.stack(np.split(eeg([(name, 3) for name in labels], seed, **options), len(labels), axis=1))
    data = signal.sosfilt(signal.butter(4, (8, 30), "band", fs=SFREQ, output="sos"), data)
    return Trials(data, labels, channels=CHANNELS, sfreq=SFREQ, preprocessing=Preprocessing())


def plus(decoder, arrays):
    stored = stored_of(decoder)
    return eegda.Decoder(replace(stored, arrays=stored.arrays | arrays))


def model_of(arrays, channels=CHANNELS, classes=("left", "right")):
    return RestModel.of(arrays | place_rest(arrays, channels), len(channels), classes, SFREQ)


def share(decisions, command):
    return np.mean([decision.command == command for decision in decisions])


@pytest.fixture(scope="module")
def tensors():
    return fit_rest(trials_of(["rest", "left", "rest", "right"] * 15))


@pytest.fixture(scope="module")
def plain():
    return eegda.pretrain(trials_of(["left", "right"] * 20), "ea-csp-lda")


@pytest.fixture(scope="module")
def decoder(plain, tensors):
    return plus(plain, tensors)


@pytest.fixture(scope="module")
def personal(decoder):
    trials = trials_of(["left", "right"] * 6, seed=1)
    tuned = eegda.finetune(decoder, trials)
    return plus(tuned, calibrate_rest(stored_of(decoder).arrays, trials))


def test_features_are_the_log_covariances_of_each_band():
    samples = np.random.default_rng(0).normal(size=(3, 150))
    spectrum = np.fft.rfft(samples[:, -SFREQ:])
    spectrum[:, :13] = spectrum[:, 20:] = 0
    band = np.fft.irfft(spectrum)
    covariance = band @ band.T / SFREQ / 2
    expected = linalg.logm(covariance + 0.1 * covariance.trace() / 3 * np.eye(3))
    features = short_features(samples, SFREQ)
    assert features.shape == (4, 18)
    np.testing.assert_allclose(features[-1, 6:12], _packed(expected), atol=1e-9)


def test_the_feature_map_is_a_congruence():
    rng = np.random.default_rng(0)
    logs, matrix = rng.normal(size=(3, 4, 4)), rng.normal(size=(2, 4))
    logs += logs.mT
    np.testing.assert_allclose(feature_map(matrix) @ _packed(logs).ravel(), _packed(matrix @ logs @ matrix.T).ravel())


def test_a_cap_with_the_motor_channels_is_read_through_them_alone(tensors):
    samples = eeg([("left", 3)])
    dense, sparse = model_of(tensors, CHANNELS[::-1]), model_of(tensors, MOTOR)
    scores = dense.features(samples[::-1]) @ dense.weights, sparse.features(samples[:8]) @ sparse.weights
    np.testing.assert_allclose(*scores, atol=0.02 * np.abs(scores[1]).max())


@pytest.mark.parametrize("cap", [["C3", "C4"], ["C5", "Pz", "C6"], ["FC3-CP3", "FC4-CP4", "C3-Cz", "C4-Cz"]])
def test_other_caps_tell_rest_and_the_side(tensors, cap):
    def scores(name):
        rows = dict(zip(CHANNELS, eeg([(name, 20)]), strict=True))
        samples = [rows[first] - rows.get(second, 0) for first, _, second in (each.partition("-") for each in cap)]
        return (model.features(np.array(samples)) @ model.weights).mean(0)

    model = model_of(tensors, cap)
    left, right = scores("left") - scores("rest"), scores("right") - scores("rest")
    assert left[0] > max(0, left[1])
    assert right[1] > max(0, right[0])


def test_a_montage_places_channels_with_other_labels(tensors):
    labels = [f"X{index}" for index in range(len(CHANNELS))]
    data = trials_of(["left", "right"] * 5)
    decoder = plus(eegda.pretrain(Trials(data.data, data.labels, channels=labels, sfreq=SFREQ), "csp-lda"), tensors)
    assert on_cap(decoder, labels) is decoder
    projection = stored_of(on_cap(decoder, labels[::-1], PLACES[::-1])).arrays["rest.projection"]
    np.testing.assert_array_equal(projection, place_rest(tensors, labels, PLACES)["rest.projection"])


def test_labels_move_the_effects_towards_the_persons(tensors):
    def learnt(arrays, seed):
        return arrays | calibrate_rest(arrays, trials_of(["left", "right", "rest"] * 40, seed, depth=2.0))

    def distance(arrays):
        return np.linalg.norm(model_of(arrays).effects[1] - truth)

    model = model_of(tensors)
    truth = np.subtract(*(model.features(eeg([(name, 100)], depth=2.0)).mean(0) for name in ("left", "rest")))
    once = learnt(tensors, 1)
    assert distance(learnt(once, 2)) < 0.9 * distance(once) < 0.7 * distance(tensors)
    np.testing.assert_allclose(model_of(once, classes=["right", "Rest", "left"]).effects[2], model_of(once).effects[1])
    assert calibrate_rest({}, trials_of(["left"])) == {}
    assert "rest.gram" not in calibrate_rest(tensors, trials_of(["left"])[:0])


def test_a_base_is_silent_at_rest_and_gives_commands_at_any_rhythm(decoder, plain):
    script = [("rest", 4), ("left", 5), ("right", 6), ("rest", 15), ("left", 9), ("rest", 11)]
    states = np.repeat(*zip(*script, strict=True))
    decisions = LiveDecoder(decoder, slide=1).push(eeg(script, seed=2))
    settled = [(d, states[at]) for d in decisions if d.onset > 7 and states[at := int(d.onset) + 3] == states[at - 3]]
    for state, command in (("rest", None), ("left", "left"), ("right", "right")):
        assert share([d for d, own in settled if own == state], command) > 0.9
    without = LiveDecoder(plain, slide=1).push(eeg(script, seed=2))
    assert share([d for d in without if 16 <= d.onset <= 26], None) < 0.8
    np.testing.assert_allclose([d.probabilities for d in decisions], [d.probabilities for d in without])


def test_a_base_that_may_not_adapt_gives_the_commands_of_one_without_a_rest_model(decoder, plain):
    found = [LiveDecoder(each, slide=1, adapt="none").push(eeg([("left", 8)])) for each in (decoder, plain)]
    np.testing.assert_array_equal(*([decision.evidence for decision in own] for own in found))


def test_cued_decisions_ignore_the_rest_model(decoder):
    assert None not in [d.command for d in LiveDecoder(decoder).push(eeg([("rest", 12)]), [0, 4, 8])]


def test_a_class_is_held_for_a_minute_from_a_cold_start(personal):
    def decisions(**options):
        return LiveDecoder(personal, slide=1, **options).push(eeg([("left", 60)], seed=3))

    auto, stored = decisions(), decisions(adapt="none")
    assert share(auto, "left") > 0.9
    np.testing.assert_allclose([d.probabilities for d in auto], [d.probabilities for d in stored], atol=1e-4)
    assert share(decisions(adapt="online"), "left") < 0.8


@pytest.mark.parametrize(("gain", "least"), [(1, 0.95), (0.2, 0.6)])
def test_a_long_rest_is_not_taken_for_half_imagery_nor_another_gain_for_all(personal, gain, least):
    assert share(LiveDecoder(personal, slide=1).push(gain * eeg([("rest", 30)], seed=5)), None) > least


def test_a_new_day_is_followed_a_minute_late(personal):
    samples = eeg([("left", 3), ("right", 3)] * 12, seed=4) * np.linspace(0.7, 1.4, len(CHANNELS))[:, None]
    live, cued = LiveDecoder(personal, slide=1.5), LiveDecoder(personal)
    live.push(samples[:, : 60 * SFREQ])
    assert len(live.adapted().info()["history"]) == len(personal.info()["history"])
    live.push(samples[:, 60 * SFREQ :])
    cued.push(samples[:, : 12 * SFREQ], [0, 3, 6])
    np.testing.assert_allclose(*(stored_of(each.adapted()).arrays["reference"] for each in (live, cued)), rtol=1e-4)


@pytest.mark.parametrize("gap", ["skip", "nan"])
def test_a_gap_forgets_the_evidence(personal, gap):
    live = LiveDecoder(personal, slide=1, smoothing=30, threshold=0.2)
    assert live.push(eeg([("left", 8)]))[-1].command == "left"
    if gap == "skip":
        live.skip()
    else:
        live.push(np.full((len(CHANNELS), 1), np.nan))
    assert live.push(eeg([("right", 5)]))[0].command == "right"


def test_live_labels_are_saved_in_the_rest_model(tensors, recommended):
    decoder, names = plus(recommended, tensors), ["left", "right", "left"]
    samples = np.random.default_rng(0).normal(0, 10, (len(decoder.channels), 2000))
    live = LiveDecoder(decoder, learn=True)
    live.push(samples, [0, 4, 8], names)
    live.adapted().save("me.safetensors")
    gram = stored_of("me.safetensors").arrays["rest.gram"]
    np.testing.assert_allclose(gram, np.array([[0, 0, 0], [0, 1, -1], [0, -1, 1]]) * 2 / 3, atol=1e-9)


def test_evidence_builds_up_in_seconds_whatever_the_slide(tensors):
    def after_four_seconds(slide):
        accumulator = Accumulator(model_of(tensors).with_baseline(np.zeros(108)), math.inf)
        accumulator._log_likelihood_ratios = lambda features: np.zeros((len(features), 2))
        times = np.arange(0, 4.01, slide)
        return [accumulator.update(time, np.ones((len(CHANNELS), 240)), np.array([0.8, 0.2])) for time in times][-1]

    np.testing.assert_allclose(after_four_seconds(0.1), after_four_seconds(1), atol=0.02)
    assert after_four_seconds(1)[0] > 3 * after_four_seconds(1)[1]


def test_a_delay_lets_the_warm_up_through():
    delay, never = Delay(3, warm_up=2), Delay(math.inf, warm_up=1)
    assert [delay.push(item, 1) for item in range(7)] == [[0], [1], [], [], [], [2], [3]]
    assert [never.push(item, 1) for item in range(3)] == [[0], [], []]


@pytest.mark.parametrize("damage", [{"noise": np.eye(3)}, {"channels": np.ones(3, np.uint8)}, {"gram": np.eye(3)}])
def test_damaged_tensors_are_named(decoder, damage):
    with pytest.raises(EegdaError, match=r"damaged.*rest"):
        LiveDecoder(plus(decoder, {f"rest.{name}": array for name, array in damage.items()}))


def test_fitting_names_what_is_missing():
    with pytest.raises(EegdaError, match="lack: rest"):
        fit_rest(trials_of(["left", "right"]))
