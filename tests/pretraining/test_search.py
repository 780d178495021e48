import json
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, rebuilt, run_without_report, scalars
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import eegda
from eegda import EegdaError
from eegda._support.spill import NoRoom
from eegda.config import MethodConfig, SearchConfig
from eegda.deep import best_of, run_search
from eegda.methods import Method

RANGES = {"x": {"low": 1e-3, "high": 1e3, "log": True}, "shape": [[1, 2], {"a": 1}]}
# With a shrinkage of 1, nothing is aligned.
CLASSICAL = {"name": "ea-bl2", "search": {"ranges": {"alignment.shrinkage": [1, 0.05]}, "share": 0.5}}


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=6,sessions=1,runs=1", channels="FC3,FC4,C3,Cz,C4,CP3,CP4", window=(0.5, 2.5))


def bowl(values, report):
    loss = np.log10(values["x"]) ** 2 + (values["shape"] == [1, 2])
    for step in range(1, 6):
        report(loss + 1 / step)
    return {"calibrated_loss": float(loss)}


def candidates_in(folder):
    return [json.loads(path.read_text()) for path in sorted(Path(folder).glob("*/candidate-*.json"))]


def test_optuna_finds_the_minimum_and_cuts_poor_candidates_short():
    candidates = run_search(SearchConfig.parse({"ranges": RANGES, "candidates": 25}), bowl, seed=0)
    assert best_of(candidates).loss < 0.2
    pruned = [candidate for candidate in candidates if candidate.state == "pruned"]
    assert len(pruned) > 5
    assert all(len(candidate.curve) < 5 for candidate in pruned)


def test_a_killed_search_goes_on_as_an_unbroken_one_and_shows_in_hparams():
    config, tried = SearchConfig.parse({"ranges": RANGES, "candidates": 9}), []

    def killed_once(values, report):
        tried.append(values)
        if len(tried) == 7:
            raise KeyboardInterrupt
        return bowl(values, report)

    with pytest.raises(KeyboardInterrupt):
        run_search(config, killed_once, 0, Path("search"))
    resumed = run_search(config, killed_once, 0, Path("search"))
    assert resumed == run_search(config, bowl, 0)
    assert len(tried) == 10

    (content,) = EventAccumulator("search/candidate-1").Reload().PluginTagToContent("hparams").values()
    assert parse_session_start_info_plugin_data(content).hparams["method.x"].number_value == resumed[0].values["x"]
    assert scalars("search/candidate-1")["search/calibrated_loss"] == {5: pytest.approx(resumed[0].loss)}


def test_a_grid_needs_no_optuna_and_a_range_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert len(run_search(SearchConfig.parse({"ranges": RANGES | {"x": [1, 2, 3]}}), bowl, 0)) == 6
    with pytest.raises(EegdaError, match=r"eegda\[search\]"):
        run_search(SearchConfig.parse({"ranges": RANGES}), bowl, 0)


def test_candidates_are_judged_on_people_whom_they_never_learnt(trials, monkeypatch):
    trained_on, pretrain = [], Method.pretrain

    def watched(self, source, *args):
        trained_on.append(set(source.subjects))
        return pretrain(self, source, *args)

    monkeypatch.setattr(Method, "pretrain", watched)
    base = eegda.pretrain(trials, CLASSICAL, log_dir="logs")
    assert [len(subjects) for subjects in trained_on] == [3, 3, 6]
    candidates = candidates_in("logs")
    best = min(candidates, key=lambda candidate: candidate["scores"]["calibrated_loss"])
    assert base.info()["method"]["alignment"]["shrinkage"] == best["values"]["alignment.shrinkage"] == 0.05

    is_source = np.isin(trials.subjects, list(trained_on[0]))
    plain = eegda.pretrain(trials[is_source], {"name": "ea-bl2", "alignment": {"shrinkage": 0.05}})
    assert best["scores"]["accuracy"] == pytest.approx(
        np.mean(plain.predict(trials[~is_source]) == trials.labels[~is_source])
    )


def test_a_network_reports_its_epochs_and_a_diverging_candidate_does_not_end_the_search(trials, caplog):
    search = {"ranges": {"training.lr": [1e30, 0.01]}}
    base = eegda.pretrain(trials, {"network": "helpers:PowerNet", "search": search}, epochs=2, log_dir="logs")
    assert [(each["state"], len(each["curve"])) for each in candidates_in("logs")][1] == ("complete", 2)
    assert "1 candidate failed. The first: Training diverged" in caplog.text
    assert base.info()["method"]["training"]["lr"] == 0.01


@pytest.mark.parametrize(
    ("settings", "path", "values"),
    [
        ({"finetune": {"scheme": 5, "epochs": 2}}, "finetune.lr_scale", [1e-6, 1]),
        ({"adapt": {"epochs": 1, "final_epochs": 0}}, "adapt.losses.mcc", [0.0, 50.0]),
    ],
)
def test_settings_of_the_calibration_are_searched_too(trials, settings, path, values):
    method = {"network": "helpers:PowerNet", "search": {"ranges": {path: values}, "share": 0.1}, **settings}
    base = eegda.pretrain(trials, method, epochs=1, log_dir="logs")
    losses = [candidate["scores"]["calibrated_loss"] for candidate in candidates_in("logs")]
    assert losses[0] != losses[1]
    assert base._stored.method.value_of(path) == values[np.argmin(losses)]


def test_in_a_study_swapping_the_test_labels_changes_no_choice_and_no_prediction(trials):
    is_tested = np.isin(trials.subjects, ["sim01", "sim03", "sim05"])  # the first fold
    swapped = np.where(is_tested, np.array(trials.classes)[1 - trials.y], trials.labels)
    method = {"name": "ea-bl2", "search": {"ranges": {"pipeline.shrinkage": {"low": 0, "high": 1}}, "candidates": 3}}
    outcomes = []
    for out, labels in (("a", trials.labels), ("b", swapped)):
        protocol = {"name": "cross-subject", "folds": 2}
        run_without_report(rebuilt(trials, labels=labels), out, protocol=protocol, methods=[method])
        bases = map(eegda.load_decoder, Path(out, "bases").iterdir())
        (base,) = (base for base in bases if "sim01" not in base.info()["history"][0]["subjects"])
        rows = read_csv(f"{out}/predictions.csv")
        outcomes.append((base.info()["method"], [float(row["p_left"]) for row in rows if row["subject"] == "sim01"]))
    assert outcomes[0] == outcomes[1]
    assert 0 < outcomes[0][0]["pipeline"]["shrinkage"] < 1
    np.testing.assert_allclose(outcomes[0][1], base.predict_proba(trials.select(subjects=1))[:, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"training.lrr": [1]}, "Did you mean 'lr'"),
        ({"training.lr": {"low": -1, "high": 1}}, "cannot set training.lr to -1"),
        ({"training.lr": {"low": 1, "high": 0.1}}, "low < high"),
        ({"training.lr": 0.1}, "a list or a block"),
        ({"pipeline.n_filters": [2]}, "no block of settings called pipeline"),
        ({}, "must name settings"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(EegdaError, match=message):
        MethodConfig.parse({"name": "ea-shallow", "search": {"ranges": ranges}})


def test_a_search_needs_subjects_to_hold_out(trials):
    with pytest.raises(EegdaError, match="at least two"):
        eegda.pretrain(trials.select(subjects=1), CLASSICAL)
    with pytest.raises(EegdaError, match="gives it none"):
        run_without_report(trials, protocol="within-subject", methods=[CLASSICAL | {"name": "ea-csp-lda"}])


@pytest.mark.parametrize("error", [NoRoom, EegdaError])
def test_a_search_that_a_passing_fault_has_ended_is_tried_again(error):
    def failing(*_):
        raise error("Not now.")

    config = SearchConfig.parse({"ranges": RANGES | {"x": [1]}})
    with pytest.raises(error, match="Not now"):
        run_search(config, failing, 0, Path("search"))
    assert [candidate.state for candidate in run_search(config, bowl, 0, Path("search"))] == ["complete"] * 2


def test_a_setting_that_would_change_nothing_is_not_searched(trials):
    with pytest.raises(EegdaError, match="would change nothing"):
        eegda.pretrain(trials, {"name": "recommended", "search": {"ranges": {"finetune.lr_scale": [0.1, 1]}}})
