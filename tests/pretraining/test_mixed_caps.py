import json
from pathlib import Path

import numpy as np
import pytest
from helpers import same_arrays

import eegda
from eegda import EegdaError
from eegda.decoder import stored_of
from eegda.deep import _pretraining
from eegda.pretraining import as_sources, pooled

WIDE, NARROW = "FC3,FC4,C5,C3,Cz,C4,C6,CP3,CP4", "C3,Cz,C4,Pz"
STORED = Path(__file__).parents[1] / "formats" / "pooled-4"


def lab(seed, channels, subjects=2, classes=2):
    spec = f"simulated:subjects={subjects},sessions=1,runs=1,seed={seed},classes={classes}"
    return eegda.load(spec, channels=channels, window=(0.5, 2))


@pytest.fixture(scope="module")
def labs():
    return {"wide": lab(0, WIDE, 3), "narrow": lab(1, NARROW, 3)}


@pytest.fixture(scope="module")
def default(labs, tmp_path_factory):
    path = tmp_path_factory.mktemp("base") / "base.safetensors"
    eegda.pretrain(labs, epochs=2).save(path)
    return eegda.load_decoder(path)


@pytest.mark.parametrize(("cap", "taught_by"), [(WIDE, [0]), (NARROW, [1]), ("C3,Cz,C4", [0, 1])])
def test_each_cap_is_learnt_from_the_sources_that_measured_it(labs, default, cap, taught_by):
    sources, new = as_sources(labs), lab(9, cap, 1)
    alone = eegda.pretrain(pooled([sources[index] for index in taught_by], cap.split(",")), epochs=2)
    np.testing.assert_allclose(default.predict_proba(new), alone.predict_proba(new), atol=1e-6)
    assert stored_of(default, new).has_seen(labs["narrow"]).all()


def test_the_default_method_is_fitted_to_a_cap_that_no_source_has(default):
    new = eegda.load("simulated:subjects=4,sessions=1,runs=1,seed=9", channels="FC3,FC4,C3,C4,CP3,CP4", like=default)
    assert len(stored_of(default, new).record.channels) == 6
    assert np.mean(default.predict(new) == new.labels) > 0.62  # p < 0.01
    assert len(default.info()["history"][0]["subjects"]) == 6


def test_another_method_takes_the_best_cap_that_the_recording_has(labs):
    base = eegda.pretrain(labs, "ea-ccsp-clda")
    for has, used in ((f"{WIDE},Oz", WIDE), ("C4,Cz,C3,FC3,Oz", "C3,Cz,C4")):
        tuned = eegda.finetune(base, lab(9, has, 1), settings={"check_folds": 0})
        assert tuned.channels == tuple(used.split(","))
        assert not any(name.startswith("base") for name in tuned._stored.arrays)
    with pytest.raises(EegdaError, match="lacks"):
        base.predict(lab(9, "Fz,Oz", 1))


def test_a_cap_never_answers_a_class_that_its_sources_lack():
    base = eegda.pretrain([lab(0, WIDE), lab(1, NARROW, classes=4)], "ts-lr")
    assert base.classes == ("left", "right", "feet", "tongue")
    assert base.predict_proba(lab(9, NARROW, 1)).all()
    assert base.predict_proba(lab(9, WIDE, 1)).any(0).tolist() == [True, True, False, False]


def test_a_stored_base_of_several_caps_gives_what_it_gave():
    base = eegda.load_decoder(STORED / "two-caps.safetensors")
    for cap, expected in json.loads((STORED / "expected.json").read_text()).items():
        np.testing.assert_allclose(base.predict_proba(tones(cap), adapt="none")[:, 0], expected, atol=1e-4)


def tones(cap):
    """Trials that do not depend on the simulator."""
    channels = cap.split(",")
    phases = np.arange(4 * len(channels)).reshape(4, -1, 1)
    data = 10 * np.sin(np.arange(240) * (0.3 + 0.1 * (phases * 7 % 11)) + phases)
    return eegda.Trials(data, channels=channels, sfreq=160)


def test_after_a_kill_the_finished_bases_are_not_trained_again(labs, monkeypatch):
    method, fit, trained = {"network": "helpers:PowerNet", "training": {"epochs": 1}}, _pretraining._fit, []

    def killed_once(data, *others):
        trained.append(len(data.aligned.trials.channels))
        if len(trained) == 3:
            raise KeyboardInterrupt
        return fit(data, *others)

    unbroken = eegda.pretrain(labs, method)
    monkeypatch.setattr(_pretraining, "_fit", killed_once)
    with pytest.raises(KeyboardInterrupt):
        eegda.pretrain(labs, method, log_dir="logs")
    resumed = eegda.pretrain(labs, method, log_dir="logs")
    assert trained == [9, 4, 3, 3]
    assert same_arrays(resumed, unbroken)
    assert not list(Path("logs").glob(".*.safetensors"))


def test_sources_of_one_class_are_refused(labs):
    with pytest.raises(EegdaError, match="only one class"):
        eegda.pretrain({name: trials[trials.y == 0] for name, trials in labs.items()})
