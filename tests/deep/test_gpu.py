"""Whole jobs off the CPU: on a pretend GPU everywhere, and on a real one where there is one."""

import threading
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from pretend_gpu import on_the_pretend_gpu, pretend_gpu

import eegda
from eegda._support.console import quiet
from eegda.config import ADAPTATIONS, MethodConfig, RunConfig
from eegda.deep import Classifier, TrialsDataModule, network_for, seeded
from eegda.methods import method_for
from eegda.signal import Aligned

BRIEF = {"epochs": 1, "final_epochs": 0}
# Without dropout, the only random numbers are the CPU's, so both devices must give the same result.
NETWORK = {"name": "shallow", "args": {"drop_prob": 0.0, "n_filters_time": 4, "n_filters_spat": 4}}
METHOD = {"name": "ea-shallow", "network": NETWORK, "training": {"epochs": 1, "lr": 1e-4}}


@pytest.fixture(params=["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    return pretend_gpu if request.param == "pretend" else nullcontext


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=4,sessions=1,runs=1,trials=12", channels="C3,Cz,C4", window=(0.5, 1.5))


@pytest.fixture(scope="module")
def source(trials):
    return trials.select(subjects="1-3")


@pytest.fixture(scope="module")
def target(trials):
    return trials.select(subjects=4)


@pytest.fixture(scope="module")
def small_base(source):
    return eegda.pretrain(source, METHOD, device="cpu")


def assert_agrees_with_the_cpu(gpu, job):
    expected = job("cpu")
    with gpu() as rules:
        found = job("cuda")
    assert rules is None or rules.n_operations
    np.testing.assert_allclose(found, expected, atol=5e-3)


@pytest.mark.parametrize("engine", ["auto", "fast"])
def test_pretraining(gpu, source, target, engine):
    def job(device):
        return eegda.pretrain(source, METHOD, device=device, engine=engine).predict_proba(target, device="cpu")

    assert_agrees_with_the_cpu(gpu, job)


@pytest.mark.parametrize("name", ["recommended", "ea-eegnet"])
def test_the_main_job(gpu, source, target, name):
    with gpu():
        base = eegda.pretrain(source, name, epochs=1, device="cuda", log_dir="logs")
        tuned = eegda.finetune(base, target, scheme=1, epochs=1, settings={"check_folds": 2}, device="cuda")
        found = tuned.predict_proba(target, device="cuda")
    np.testing.assert_allclose(found, tuned.predict_proba(target, device="cpu"), atol=5e-3)


def finetuned(base, target, device):
    tuned = eegda.finetune(base, target, scheme=4, epochs=1, settings={"check_folds": 2}, device=device)
    return tuned.predict_proba(target, device="cpu")


def test_finetuning(gpu, small_base, target):
    assert_agrees_with_the_cpu(gpu, lambda device: finetuned(small_base, target, device))


@pytest.mark.parametrize("using", ADAPTATIONS)
def test_adapting(gpu, small_base, source, target, using):
    def job(device):
        settings = BRIEF | ({"grid": {"mmd": [0.1]}} if using == "sdda" else {})
        adapted = eegda.adapt(small_base, target, using, source=source, settings=settings, device=device)
        return adapted.predict_proba(target, adapt="online", device=device)

    assert_agrees_with_the_cpu(gpu, job)


@pytest.mark.parametrize("adapt", ["none", "offline", "online"])
def test_predicting(gpu, small_base, target, adapt):
    assert_agrees_with_the_cpu(gpu, lambda device: small_base.predict_proba(target, adapt=adapt, device=device))


def test_the_pretend_gpu_catches_a_missing_cpu_call(small_base, target, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "cpu", lambda tensor: tensor)
    finetuned(small_base, target, "cpu")
    with pretend_gpu(), pytest.raises(TypeError, match="on the GPU to NumPy"):
        finetuned(small_base, target, "cuda")


def test_batches_beyond_the_cache_are_read_ahead_and_pinned(source, target, monkeypatch):
    readers, take = set(), Aligned.take
    monkeypatch.setattr(Aligned, "take", lambda *args: readers.add(threading.current_thread().name) or take(*args))
    method = method_for(MethodConfig.parse(METHOD | {"training": METHOD["training"] | {"batch_size": 4}}))
    expected = method.pretrain(source, RunConfig(device="cpu", engine="reference")).arrays
    assert readers == {threading.current_thread().name}
    with pretend_gpu() as rules:
        found = method.pretrain(source, RunConfig(device="cuda", cache_mb=0)).arrays
    assert any(name.startswith("eegda-prefetch") for name in readers)
    assert rules.n_pinned_batches >= len(source) / 4
    for name, array in expected.items():
        np.testing.assert_allclose(found[name], array, atol=1e-3, err_msg=name)


def test_the_data_module_pins_its_batches_in_a_users_trainer(source):
    network = network_for(MethodConfig.parse(METHOD).network, source)
    with pretend_gpu() as rules, quiet():
        options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        trainer = Trainer(**on_the_pretend_gpu(), max_steps=2, limit_val_batches=0, **options)
        trainer.fit(Classifier(network, 2), TrialsDataModule(source, batch_size=4))
    assert rules.n_pinned_batches == 2


def test_seeding_reaches_no_gpu_that_is_not_in_use(monkeypatch):
    calls = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", calls.append)
    monkeypatch.setattr(torch.cuda, "manual_seed", calls.append)
    eegda.pretrain(eegda.load("simulated:subjects=2,sessions=1,runs=1,trials=4"), METHOD, device="cpu")
    assert not calls


@pytest.mark.gpu
def test_seeding_gives_every_gpu_its_state_back():
    before = torch.cuda.get_rng_state_all()
    draws = []
    for _ in range(2):
        with seeded(1, torch.device("cuda", 0)):
            draws.append(torch.rand(4, device="cuda:0"))
    assert torch.equal(*draws)
    assert all(map(torch.equal, before, torch.cuda.get_rng_state_all()))
