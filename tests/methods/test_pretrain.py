import itertools
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import rebuilt, same_arrays, scalars
from joblib.externals.loky import ProcessPoolExecutor

import eegda
from eegda import EegdaError
from eegda.deep import Classifier


@pytest.fixture
def source(simulated):
    return simulated.select(subjects="1-3", runs=1)


def test_the_seed_decides_the_result_and_leaves_the_callers_alone(source):
    state = torch.get_rng_state()
    first, again, other = (eegda.pretrain(source, "eegnet", epochs=2, seed=seed) for seed in (1, 1, 2))
    assert same_arrays(first, again)
    assert not same_arrays(first, other)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("name", ["eegnet", "shallow", "deep4"])
def test_the_fast_path_really_runs_and_trains_as_the_stock_module(source, name, monkeypatch):
    # These are 16 channels, where the stock modules agree only if the guard against oneDNN's gradients works.
    method = {"name": name, "training": {"epochs": 1, "lr": 1e-4}}
    stock = eegda.pretrain(source, method, engine="reference")
    expected = stock.predict_proba(source, engine="reference")

    first_layer = stock.to_braindecode().get_submodule("conv_spatial" if name == "eegnet" else "conv_time_spat")
    layer_class = next(kind for kind in type(first_layer).__mro__ if kind.__module__.startswith("braindecode"))
    forward, batch_sizes = layer_class.forward, []
    monkeypatch.setattr(layer_class, "forward", lambda self, x: batch_sizes.append(len(x)) or forward(self, x))
    fast = eegda.pretrain(source, method, device="cpu")
    assert max(batch_sizes) <= 2  # only the shape probes made while building it
    assert fast.info()["history"][0]["engine"] == "fast"
    np.testing.assert_allclose(fast.predict_proba(source), expected, atol=2e-3)


@pytest.mark.parametrize("criterion", ["loss", "calibrated_loss"])
def test_the_best_epoch_on_held_out_subjects_is_restored(source, criterion):
    training = {"epochs": 10, "lr": 0.01, "choose_by": criterion}
    method = {"network": "shallow", "name": "plain", "alignment": "euclidean", "training": training}
    decoder = eegda.pretrain(source, method, log_dir="logs")
    (folder,) = Path("logs").iterdir()
    losses, step = scalars(folder)[f"val/{criterion}"], decoder.info()["history"][0]
    assert step["kept_epoch"] == min(losses, key=losses.get) < 10
    held_out = source.select(subjects=step["validation_subjects"])
    assert len(held_out) == step["n_validation"] == 24
    loss = -np.log(decoder.predict_proba(held_out)[np.arange(24), held_out.y]).mean()
    assert loss == pytest.approx(scalars(folder)["val/loss"][step["kept_epoch"]], abs=1e-4)


@pytest.mark.parametrize("name", ["eegnet", "shallow"])
def test_a_short_run_leaves_no_stale_statistics(source, name):
    decoder = eegda.pretrain(source, {"name": f"ea-{name}", "training": {"epochs": 1, "lr": 1e-5}})
    estimated = eegda.adapt(decoder, source.select(subjects=1))
    key = "network.bnorm_1.running_var" if name == "eegnet" else "network.bnorm.running_var"
    np.testing.assert_allclose(decoder._stored.arrays[key], estimated._stored.arrays[key], rtol=0.5)


def test_of_several_validation_folds_the_best_is_kept(source):
    decoder = eegda.pretrain(
        source, {"name": "eegnet", "training": {"epochs": 1, "validation_folds": 3}}, log_dir="logs"
    )
    losses = [scalars(folder)["val/calibrated_loss"][1] for folder in Path("logs").iterdir()]
    assert len(set(losses)) == 3
    assert decoder.info()["history"][0]["scores"]["val/calibrated_loss"] == pytest.approx(min(losses))


@pytest.fixture
def _lasting_processes(monkeypatch):
    """Two processes serve every training of a test, since their imports take longer than its work."""
    with ProcessPoolExecutor(1) as first, ProcessPoolExecutor(1) as second:
        pools = itertools.cycle([mock.Mock(submit=pool.submit) for pool in (first, second)])
        monkeypatch.setattr("eegda.deep._processes.ProcessPoolExecutor", lambda _: next(pools))
        yield
        for pool in first, second:
            pool.shutdown(kill_workers=True)


@pytest.mark.usefixtures("_lasting_processes")
def test_two_processes_train_as_one_does(source, monkeypatch):
    Path("temporary files").mkdir()  # where the processes meet
    monkeypatch.setattr("tempfile.tempdir", str(Path("temporary files").absolute()))
    # Without dropout and BatchNorm, the mean of two half-batch gradients is the whole batch's gradient.
    network = {"name": "shallow", "args": {"drop_prob": 0.0, "batch_norm": False}}
    method = {"network": network, "training": {"epochs": 2, "batch_size": 16, "lr": 1e-3}}
    one = eegda.pretrain(source, method, device="cpu")
    two = eegda.pretrain(source, method, device="cpu", devices=2, threads=1, log_dir="logs")
    np.testing.assert_allclose(two.predict_proba(source), one.predict_proba(source), atol=2e-3)
    assert two.info()["history"][0]["scores"] == pytest.approx(one.info()["history"][0]["scores"], abs=2e-3)
    assert list(scalars(*Path("logs").iterdir())["val/loss"]) == [1, 2]
    assert (
        eegda.pretrain(source, "eegnet", epochs=1, device="cpu", devices=2, threads=1).info()["history"][0]["engine"]
        == "fast"
    )


def test_validation_trials_are_not_trained_on(source):
    first = eegda.pretrain(rebuilt(source), "ea-eegnet", epochs=1)
    is_held_out = np.isin(source.subjects, first.info()["history"][0]["validation_subjects"])
    flipped = np.where(is_held_out, np.array(source.classes)[1 - source.y], source.labels)
    assert same_arrays(first, eegda.pretrain(rebuilt(source, labels=flipped), "ea-eegnet", epochs=1))


@pytest.mark.parametrize(("seconds", "saved"), [(0, 3), (1e9, 1)])
def test_an_interrupted_run_resumes_only_with_the_same_settings(source, monkeypatch, caplog, seconds, saved):
    monkeypatch.setattr("eegda.deep._fitting._SECONDS_BETWEEN_CHECKPOINTS", seconds)
    unbroken = eegda.pretrain(source, "eegnet", epochs=5)
    step = Classifier.training_step

    def interrupted(self, *args):
        if self.current_epoch == 3:
            raise KeyboardInterrupt
        return step(self, *args)

    with monkeypatch.context() as patch:
        patch.setattr(Classifier, "training_step", interrupted)
        with pytest.raises(KeyboardInterrupt):
            eegda.pretrain(source, "eegnet", epochs=5, log_dir="logs")
    eegda.pretrain(source[1:], "eegnet", epochs=5, log_dir="logs")
    eegda.pretrain(source, "eegnet", epochs=4, log_dir="logs")
    assert "Resuming" not in caplog.text
    assert same_arrays(eegda.pretrain(source, "eegnet", epochs=5, log_dir="logs"), unbroken)
    assert f"after epoch {saved}" in caplog.text
    assert not list(Path("logs").rglob("*.ckpt"))


def test_training_that_ends_at_chance_says_so(simulated, caplog):
    source = simulated.select(subjects="1-4")
    eegda.pretrain(source, "ea-shallow", epochs=4)
    assert "chance" not in caplog.text
    eegda.pretrain(rebuilt(source, labels=np.random.default_rng(0).permutation(source.labels)), "ea-shallow", epochs=1)
    assert "Training ended at chance" in caplog.text
    assert "48 validation trials" in caplog.text


def test_without_alignment_the_scale_comes_from_the_source(source):
    plain, loud = rebuilt(source), rebuilt(source, source.data * 1024)
    from_plain, from_loud = (eegda.pretrain(trials, "eegnet", epochs=1) for trials in (plain, loud))
    np.testing.assert_allclose(from_loud.predict_proba(loud), from_plain.predict_proba(plain), atol=1e-5)
    assert not np.allclose(from_plain.predict_proba(loud), from_plain.predict_proba(plain), atol=1e-2)
    np.testing.assert_allclose(from_plain.predict_proba(plain[:1]), from_plain.predict_proba(plain)[:1], atol=1e-5)


@pytest.mark.parametrize("n_trials", [4, 9])
@pytest.mark.parametrize("network", ["deep4", "helpers:PowerNet"])
def test_few_trials_and_a_last_batch_of_one_train(source, n_trials, network):
    method = {"network": network, "training": {"epochs": 2, "batch_size": 8, "validation_share": 0}}
    trials = source[np.argsort(np.arange(len(source)) % 24, kind="stable")[:n_trials]]
    assert np.isfinite(eegda.pretrain(trials, method).predict_proba(trials)).all()


@pytest.mark.parametrize("network", [{"name": "helpers:PowerNet", "args": {"width": 4}}, "EEGITNet", "EEGTCNet"])
def test_other_networks_plug_in(source, simulated, network):
    eegda.pretrain(source, {"alignment": "riemannian", "network": network}, epochs=1).save("base.safetensors")
    base, calibration = eegda.load_decoder("base.safetensors"), simulated.select(subjects=5, runs=1)
    for scheme in (None, 5):
        tuned = eegda.finetune(base, calibration, scheme=scheme, epochs=1, settings={"check_folds": 0})
        changed = [
            k
            for k, v in base._stored.arrays.items()
            if "network" in k and not np.array_equal(v, tuned._stored.arrays[k])
        ]
        assert changed
        assert all("final_layer" in name for name in changed) == (scheme is None)


def test_four_classes_are_learned():
    trials = eegda.load("simulated:subjects=8,sessions=1,classes=4")
    decoder, test = (
        eegda.pretrain(trials.select(subjects="1-6"), "ea-shallow", epochs=10),
        trials.select(subjects="7-8"),
    )
    assert np.mean(decoder.predict(test) == test.labels) > 0.33  # chance is 0.25, with p < 0.01 above this


def test_bad_input(source):
    with pytest.raises(EegdaError, match="only the class 'left'"):
        eegda.pretrain(source[source.labels == "left"])
    with pytest.raises(EegdaError, match="no labels"):
        eegda.pretrain(source.without_labels())
    with pytest.raises(EegdaError, match=r"Expected eegda\.Trials"):
        eegda.pretrain(source.data)
    with pytest.raises(EegdaError, match="Did you mean 'ea-eegnet'"):
        eegda.pretrain(source, "ea-egnet")
    with pytest.raises(EegdaError, match="diverged"):
        eegda.pretrain(source, {"name": "shallow", "training": {"lr": 1e30}})
