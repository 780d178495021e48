import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import make_raw, read_csv, rebuilt, run_without_report, same_arrays, write

import eegda
from eegda import EegdaError, Trials
from eegda.config._method import MethodConfig
from eegda.members import CovarianceModel

SMALL = {"name": "recommended", "network": {"args": {"n_filters_time": 4, "n_filters_spat": 4}}}


@pytest.fixture(scope="module")
def few(simulated):
    return eegda.load("simulated:subjects=2,sessions=1", channels="C3,Cz,C4,Pz")


def test_the_default_decodes_new_subjects(recommended, simulated):
    test = simulated.select(subjects="5-6")
    assert recommended.info()["method"]["name"] == "recommended"
    assert (recommended.predict(test) == test.labels).mean() > 0.7


def test_the_logits_are_the_weighted_mean_of_the_members(recommended, simulated):
    test, arrays = simulated[:6], recommended._stored.arrays
    x, stock = torch.tensor(recommended.transform(test)), recommended.to_braindecode()
    opposite = {"FC3": "FC4", "C5": "C6", "C3": "C4", "C1": "C2", "CP3": "CP4"}
    opposite |= {right: left for left, right in opposite.items()}
    turned = x[:, [test.channels.index(opposite.get(name, name)) for name in test.channels]]
    features = CovarianceModel(arrays["covariance.cells"], 160).features(x.numpy()) - arrays["covariance.mean"]
    of_covariances = torch.tensor(np.einsum("ice,kce->ik", features, arrays["covariance.weights"]))
    first, second = arrays["member_weights"]
    assert first != second
    with torch.no_grad():
        expected = (first * (stock(x) + stock(turned).flip(1)) / 2 + second * of_covariances).softmax(1)
    np.testing.assert_allclose(recommended.predict_proba(test, adapt="none"), expected, atol=1e-5)


def test_each_run_is_adapted_to_by_itself(recommended, simulated):
    test = simulated.select(subjects=5)
    apart = [recommended.transform(test.select(runs=run), adapt="auto") for run in (1, 2)]
    np.testing.assert_allclose(recommended.transform(test, adapt="auto"), np.concatenate(apart), atol=1e-6)


def test_held_out_subjects_take_the_weight_from_networks_that_are_wrong(simulated, monkeypatch):
    from eegda import deep

    source, train = eegda.load("simulated:subjects=4,sessions=1", channels="C3,Cz,C4"), deep.pretrain_network
    method = SMALL | {"training": {"validation_share": 0.5, "epochs": 4, "lr": 0.01}}
    sound = eegda.pretrain(source, method)._stored.arrays["member_weights"]

    def backwards(*args):
        step, arrays = train(*args)
        return step, arrays | {name: -3 * array for name, array in arrays.items() if "conv_classifier" in name}

    monkeypatch.setattr(deep, "pretrain_network", backwards, raising=False)
    assert eegda.pretrain(source, method)._stored.arrays["member_weights"][0] < 0.2 < sound[0]


@pytest.mark.parametrize(
    ("block", "share", "self_training"),
    [
        ({"ensemble": {"bands_share": 0}}, 0.5, False),
        ({"ensemble": {"bands_share": 0, "tangent_share": 0}}, 0, False),
        ({"adapt": {"rules": ["ttime"]}}, "auto", False),
        ({"name": "ea-shallow", "ensemble": {"tangent_share": 0.4, "tangent_decay": 1}}, 0.4, False),
        ({"adapt": {"rules": ["self-training"]}, "finetune": {"tangent_variance": 4}}, "auto", True),
    ],
)
def test_the_settings_of_earlier_releases_still_read(block, share, self_training):
    method = MethodConfig.parse({"name": "recommended"} | block)
    assert (method.ensemble.covariance_share, method.adapt.self_training) == (share, self_training)


def test_the_check_finds_nothing_in_labels_that_mean_nothing(recommended, simulated):
    own, rng = simulated.select(subjects=5), np.random.default_rng(0)
    checks = [eegda.finetune(recommended, rebuilt(own, labels=rng.permutation(own.labels))).check for _ in range(8)]
    assert np.mean([check.accuracy_after for check in checks]) < 0.58


def test_every_setting_trains_on_the_fast_path_and_repeats(few):
    training = {"epochs": 2, "average_share": 1, "crop_seconds": 0.1, "augmentations": ["SignFlip"]}
    first, again = (eegda.pretrain(few, SMALL | {"training": training, "ensemble": {"seeds": 2}}) for _ in range(2))
    assert same_arrays(first, again)
    assert first.info()["history"][0]["engine"] == "fast"
    name = "final_layer.conv_classifier.weight"
    assert not np.array_equal(first._stored.arrays[f"network.{name}"], first._stored.arrays[f"network2.{name}"])
    target = eegda.load("simulated", subjects=3, sessions=1, like=first)
    adapted = eegda.adapt(first, target, "mcc", source=few, epochs=1, settings={"final_epochs": 0})
    assert not np.array_equal(adapted._stored.arrays[f"network2.{name}"], first._stored.arrays[f"network2.{name}"])
    np.testing.assert_array_equal(adapted._stored.arrays[f"mirror2.{name}"], adapted._stored.arrays[f"network2.{name}"])


def test_averaged_weights_are_the_mean_of_the_last_epochs(few, monkeypatch):
    from eegda.deep._modules import Classifier

    ends, log_epoch = [], Classifier.on_train_epoch_end
    monkeypatch.setattr(
        Classifier, "on_train_epoch_end", lambda m: (log_epoch(m), ends.append(m.network.bnorm.weight.detach().clone()))
    )
    decoder = eegda.pretrain(few, SMALL | {"training": {"epochs": 4, "average_share": 0.75}})
    np.testing.assert_allclose(decoder._stored.arrays["network.bnorm.weight"], torch.stack(ends[1:]).mean(0), atol=1e-6)


def test_classes_without_sides_are_not_mirrored(few, caplog):
    decoder = eegda.pretrain(rebuilt(few, labels=few.y), SMALL, epochs=1)
    assert "without mirror images: the class '0'" in caplog.text
    assert not any(name.startswith(("mirror", "reflection")) for name in decoder._stored.arrays)


def test_the_recipe_does_not_leak_into_other_methods():
    default = MethodConfig.parse("recommended")
    for name in ("eegnet", "ea-shallow", "ea-ccsp-clda"):
        assert default.renamed(name).model_dump() == MethodConfig.parse(name).model_dump()
    carried = MethodConfig.parse({"name": "eegnet", "training": {"epochs": 30}}).renamed("recommended")
    assert carried.model_dump() == default.with_epochs(30).model_dump()
    assert MethodConfig.parse({"training": {"epochs": 2}}).name == "ea-eegnet"


def test_runs_of_one_class_get_a_warning(recommended, cli):
    recommended.save("b.safetensors")
    for run, marker in enumerate(("left", "right"), 1):
        write(make_raw(run, channels=recommended.channels, markers=[marker] * 10), f"d/sub-01_run-{run}_raw.fif")
    assert "lack a class" in cli("predict b.safetensors d --out p.csv").err
    assert len(read_csv("p.csv")) == 20


def test_a_source_with_a_run_per_class_is_aligned_by_session(few):
    blocked = Trials(few.data, few.labels, channels=few.channels, sfreq=160, subjects=few.subjects, runs=few.labels)
    method = SMALL | {"training": {"epochs": 1}}
    assert eegda.pretrain(blocked, method).info()["method"]["alignment"]["per"] == "session"
    rows = run_without_report(blocked, protocol="cross-subject", methods=[method])
    assert np.mean([float(row["accuracy"]) for row in rows]) > 0.6


def test_pretrain_like_a_recording(cli):
    write(make_raw(channels=["EEG C4", "c3", "Cz", "T7"], sfreq=250), "mine.edf")
    line = "pretrain simulated:subjects=2,sessions=1 --method ea-ccsp-clda --out b.safetensors --like"
    assert "DATA lacks T7" in cli(line, "mine.edf").err
    assert json.loads(cli("inspect b.safetensors --json").out)["channels"] == ["C4", "C3", "Cz"]
    Path("b.safetensors").unlink()
    assert "--channel-names" in cli(line, write(make_raw(channels=["A", "B"]), "other.edf"), status=2).err


def test_a_pipeline_takes_no_ensemble_and_a_single_trial_decodes(recommended, simulated):
    with pytest.raises(EegdaError, match="no network"):
        MethodConfig.parse({"name": "csp-lda", "ensemble": {"seeds": 2}})
    one = Trials(simulated.data[:1], channels=simulated.channels, sfreq=160)
    assert np.isfinite(recommended.predict_proba(one)).all()
