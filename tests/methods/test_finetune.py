import numpy as np
import pytest
from helpers import rebuilt, same_arrays
from scipy.stats import binomtest

import eegda
from eegda import EegdaError
from eegda.deep._finetuning import EnsembleTuner
from eegda.deep.fast._merged_conv import MergedConv
from eegda.stored._record import FinetuneCheck

UNCHECKED = {"check_folds": 0}

# The layers that each scheme adds.
ADDED = {
    "eegnet": [
        "final_layer",
        "conv_separable_point bnorm_2",
        "conv_separable_depth",
        "conv_spatial bnorm_1",
        "conv_temporal bnorm_temporal",
    ],
    "shallow": ["final_layer", "bnorm", "", "conv_spat", "conv_time"],
    "deep4": ["final_layer", "conv_4 bnorm_4", "conv_3 bnorm_3", "conv_2 bnorm_2", "conv_time conv_spat bnorm"],
}


@pytest.fixture
def calibration(simulated):
    return simulated.select(subjects=5, runs=1)


def changed_layers(base, tuned, ending=""):
    names = [name for name in base._stored.arrays if name.startswith("network.") and name.endswith(ending)]
    changed = [name for name in names if base._stored.arrays[name].tobytes() != tuned._stored.arrays[name].tobytes()]
    return {name.replace("conv_time_spat.", "").split(".")[1] for name in changed}


@pytest.mark.parametrize("name", ADDED)
def test_only_the_schemes_layers_change_by_a_single_bit(simulated, calibration, name):
    base = eegda.pretrain(simulated.select(subjects="1-2", runs=1), name, epochs=1)
    for scheme in range(1, 6):
        for batch_norm in ("keep", "update"):
            tuned = eegda.finetune(
                base, calibration, scheme=scheme, epochs=1, settings=UNCHECKED | {"batch_norm": batch_norm}
            )
            expected = set(" ".join(ADDED[name][:scheme]).split())
            assert changed_layers(base, tuned) == expected
            moved = {layer for layer in expected if "bnorm" in layer and batch_norm == "update"}
            assert changed_layers(base, tuned, "running_mean") == moved


def test_the_papers_frozen_layers_keep_moving_their_statistics(base, calibration):
    tuned = eegda.finetune(base, calibration, scheme=1, epochs=1, settings=UNCHECKED | {"frozen_layers": "train"})
    assert changed_layers(base, tuned, "running_mean") == {"bnorm"}
    assert changed_layers(base, tuned, "weight") == {"final_layer"}


def test_frozen_outputs_are_computed_once_for_all_epochs_and_folds(base, calibration, monkeypatch):
    convolve, sizes = MergedConv.__call__, []
    monkeypatch.setattr(MergedConv, "__call__", lambda self, x, *rest: sizes.append(len(x)) or convolve(self, x, *rest))
    eegda.finetune(base, calibration, scheme=2, epochs=3, device="cpu")
    assert sum(sizes) == len(calibration) + 1  # one more, to measure the memory needed


@pytest.mark.parametrize(("given", "scale"), [(0.5, 0.5), (None, 0.3 * (12 / 240) ** 0.5)])
def test_the_learning_rate_is_the_bases_times_the_scale(base, calibration, given, scale):
    tuned = eegda.finetune(base, calibration[:12], scheme=1, lr_scale=given, epochs=1, settings=UNCHECKED)
    name = "network.final_layer.conv_classifier.bias"
    # Adam's first step has the size of the learning rate.
    expected = scale * base.info()["method"]["training"]["lr"]
    np.testing.assert_allclose(np.abs(tuned._stored.arrays[name] - base._stored.arrays[name]), expected, rtol=0.01)


def test_uneven_classes_are_not_learned_as_a_prior(base, calibration):
    uneven = rebuilt(calibration, labels=np.random.default_rng(0).permutation(["left"] * 20 + ["right"] * 4))
    settings = UNCHECKED | {"batch_size": 24}
    balanced, plain = (
        eegda.finetune(base, uneven, scheme=1, lr_scale=0.5, epochs=10, settings=settings | {"balance_classes": flag})
        for flag in (True, False)
    )
    assert abs(balanced.predict_proba(uneven)[:, 0].mean() - 0.5) < 0.1 < plain.predict_proba(uneven)[:, 0].mean() - 0.5


def test_a_share_is_the_first_trials(base, calibration):
    options = {"epochs": 1, "settings": UNCHECKED}
    assert same_arrays(
        eegda.finetune(base, calibration, share=0.5, **options), eegda.finetune(base, calibration[:12], **options)
    )


def test_the_check_never_scores_what_it_trained_on(base, calibration, monkeypatch):
    trained_on, scored = [set()], []
    tune, score = EnsembleTuner.tune, EnsembleTuner.probabilities
    monkeypatch.setattr(
        EnsembleTuner, "tune", lambda self, at, *rest, **kw: trained_on.append(set(at)) or tune(self, at, *rest, **kw)
    )

    def watched_score(self, at):
        assert not trained_on[-1] & set(at)
        scored.extend(at)
        return score(self, at)

    monkeypatch.setattr(EnsembleTuner, "probabilities", watched_score)
    check = eegda.finetune(base, calibration, epochs=1).check
    assert list(np.bincount(scored)) == [2] * 24
    assert check.accuracy_before == np.mean(base.predict(calibration) == calibration.labels)


def test_memorised_random_labels_do_not_count_as_help(base, calibration):
    noise = rebuilt(calibration, labels=np.random.default_rng(0).permutation(calibration.labels))
    tuned = eegda.finetune(base, noise, scheme=5, lr_scale=2, epochs=15)
    assert np.mean(tuned.predict(noise) == noise.labels) > 0.95
    assert tuned.check.accuracy_after < 0.7


def test_the_check_does_not_alter_the_decoder(base, calibration):
    checked, unchecked = (eegda.finetune(base, calibration, epochs=2, settings={"check_folds": n}) for n in (3, 0))
    assert same_arrays(checked, unchecked)


def test_no_check_on_trials_of_the_base_or_on_too_few(base, simulated, calibration, caplog):
    assert eegda.finetune(base, simulated.select(subjects=1, runs=1), epochs=1).check is None
    assert "base was trained on 24 of the 24" in caplog.text
    one_each = calibration[[list(calibration.y).index(label) for label in (0, 1)]]
    assert eegda.finetune(base, one_each, epochs=1).check is None
    assert "two trials of every class" in caplog.text


def test_with_validation_the_base_is_a_candidate(base, calibration):
    tuned = eegda.finetune(base, calibration, lr_scale=500, epochs=2, settings=UNCHECKED | {"validation_share": 0.4})
    assert tuned.info()["history"][-1]["kept_epoch"] == 0
    assert not changed_layers(base, tuned)


def test_alignment_and_fine_tuning_both_help_simulated_subjects():
    trials = eegda.load("simulated:subjects=16,sessions=1,runs=2,seed=5")
    plain, aligned = (
        eegda.pretrain(trials.select(subjects="1-8"), name, epochs=8) for name in ("shallow", "ea-shallow")
    )
    scores = []
    for subject in range(9, 17):
        calibration, test = trials.select(subjects=subject, runs=1), trials.select(subjects=subject, runs=2)
        decoders = plain, aligned, eegda.finetune(plain, calibration, settings=UNCHECKED)
        scores.append([np.mean(decoder.predict(test) == test.labels) for decoder in decoders])
    unadapted, with_alignment, with_fine_tuning = np.mean(scores, axis=0)
    assert min(with_alignment, with_fine_tuning) > unadapted + 0.05


@pytest.mark.parametrize(("fixed", "broken"), [(6, 0), (5, 0), (9, 1), (3, 2), (1, 9), (0, 1)])
def test_the_verdict_is_a_sign_test(fixed, broken):
    check = FinetuneCheck.model_construct(n_fixed=fixed, n_broken=broken)
    assert check.verdict.startswith("may") == (binomtest(fixed, fixed + broken).pvalue >= 0.05)
    assert check.verdict.endswith("helped" if fixed > broken else "hurt")


def test_bad_input(base, simulated, calibration):
    with pytest.raises(EegdaError, match="one subject, but the trials hold sim05, sim06"):
        eegda.finetune(base, simulated.select(subjects="5-6"))
    with pytest.raises(EegdaError, match="hold no right"):
        eegda.finetune(base, calibration[calibration.y == 0])
    with pytest.raises(EegdaError, match="knows the classes left, right, but the data has feet"):
        eegda.finetune(base, rebuilt(calibration, labels=["left", "feet"] * 12))
    with pytest.raises(EegdaError, match=r"scheme.*5"):
        eegda.finetune(base, calibration, scheme=6)
