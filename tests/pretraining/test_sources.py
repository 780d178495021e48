import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import read_csv, rebuilt, run_without_report, same_arrays, scores_in
from scipy.stats import binom

import eegda
from eegda import EegdaError
from eegda.config import TrainingSettings
from eegda.deep._feed import Batches, BatchFeed
from eegda.pretraining import as_sources, best_cap, load_sources, pooled
from eegda.signal import Aligned
from eegda.trials import datasets_of

SMALL, LARGE = "C3,Cz,C4", "FC3,FC4,C3,Cz,C4,CP3,CP4"


def lab(seed, subjects=3, channels=SMALL, more=""):
    return {"path": f"simulated:subjects={subjects},sessions=1,runs=1,seed={seed}{more}", "channels": channels}


def load(*blocks, **settings):
    return load_sources(TrainingSettings.parse({"sources": list(blocks), **settings}))


def write_lab(folder, trials_of, sfreq, channels, markers, volts_per_unit=1e-6):
    """Continuous recordings of 10 µV of noise, in which the cue's class weakens the opposite side."""
    import mne
    from helpers import write

    for subject, n_trials in enumerate(trials_of, 1):
        rng = np.random.default_rng([subject, int(sfreq)])
        samples, y = rng.normal(0, 10, (len(channels), int(sfreq * (4 * n_trials + 2)))), np.arange(n_trials) % 2
        for trial, label in enumerate(y):
            start = int(sfreq * (1 + 4 * trial))
            samples[channels.index(["C4", "C3"][label]), start : start + int(4 * sfreq)] *= 0.6
        raw = mne.io.RawArray(samples * volts_per_unit, mne.create_info(channels, sfreq, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations(1 + 4 * np.arange(n_trials), 0, np.array(markers)[y]))
        write(raw, f"{folder}/sub-{subject}/sub-{subject}_raw.fif")


def test_laboratories_with_other_rates_gains_markers_and_channel_orders_make_one_base(cli):
    write_lab("study/north", [12, 12], 160, ["C3", "Cz", "C4"], ["T1", "T2"])
    write_lab("study/south", [12, 12], 128, ["C4", "C3", "Cz"], ["T2", "T1"], volts_per_unit=5e-6)
    Path("study/base.yaml").write_text(
        "sources:\n"
        "  - {path: north, events: {T1: left, T2: right}}\n"
        "  - {path: south, events: {T1: right_hand, T2: left_hand}}\n"
    )
    cli("pretrain --config study/base.yaml --method ea-bl2 --out base.safetensors")
    base = eegda.load_decoder("base.safetensors")
    assert (base.sfreq, base.classes) == (128, ("left", "right"))
    assert len(base.info()["history"][0]["subjects"]) == 4
    assert not {"T1", "T2"} & set(base.preprocessing.events)  # They mean opposite things in the two.
    for folder, events in (("north", "T1=left,T2=right"), ("south", "T2=left,T1=right")):
        trials = eegda.load(f"study/{folder}", like=base, events=events)
        assert np.mean(base.predict(trials) == trials.labels) == 1


def test_pooling_keeps_each_trials_samples_class_and_person():
    first, second = load(lab(0, channels=LARGE), lab(1, channels="C4,Cz,C3", more=",classes=4"))
    both = pooled([first, second], ["C3", "C4"])
    np.testing.assert_array_equal(both.data, np.concatenate([first.data[:, [2, 4]], second.data[:, [2, 0]]]))
    alone = [eegda.load(block["path"]).labels for block in (lab(0), lab(1, more=",classes=4"))]
    np.testing.assert_array_equal(both.labels, np.concatenate(alone))
    assert {"simulated/sim01", "simulated-2/sim01"} < set(both.subjects)


def test_a_channel_that_is_flat_throughout_a_source_is_no_measurement(simulated, caplog):
    first, second = simulated.select(subjects=1), simulated.select(subjects=2)
    data = second.data.copy()
    data[:, second.channels.index("Cz")] = 0
    sources = as_sources({"whole": first, "referenced": rebuilt(second, data)})
    assert ["Cz" in source.channels for source in sources] == [True, False]
    assert "Not using Cz of referenced" in caplog.text


def test_validation_holds_out_people_of_each_source():
    base = eegda.pretrain(load(lab(0, 9), lab(1, 2)), {"network": "helpers:PowerNet"}, epochs=1)
    held_out = base.info()["history"][0]["validation_subjects"]
    assert {name.partition("/")[0] for name in held_out} == {"simulated", "simulated-2"}


@pytest.mark.parametrize("by_domain", [False, True])
def test_a_source_is_drawn_by_the_root_of_its_size(simulated, by_domain):
    large = rebuilt(simulated[np.arange(288 * 3) % 288], np.random.default_rng(0).normal(size=(864, 16, 2)))
    trials = pooled(as_sources({"large": large, "small": rebuilt(simulated[:24], large.data[:24] + 1)}), ["C3"])
    domains = np.arange(len(trials)) // 24 if by_domain else None
    batches = Batches(
        BatchFeed(Aligned.by_one(trials, np.ones((1, 1))), None, torch.device("cpu"), 0, domains), 12, True
    )
    epochs = [list(batches._draws()) for _ in range(5)]
    assert {len(epoch) for epoch in epochs} == {len(batches)}
    drawn = np.concatenate([np.concatenate(epoch) for epoch in epochs])
    assert np.mean(datasets_of(trials)[drawn] == "small") == pytest.approx(1 / 7, abs=0.03)  # of 1/37 of the trials


def test_the_cap_is_the_one_on_which_the_sources_teach_most():
    wide, narrow, many_narrow = load(lab(0, 2, LARGE), lab(1, 2), lab(2, 12))
    assert best_cap([wide, narrow]) == LARGE.split(",")
    assert best_cap([wide, many_narrow]) == SMALL.split(",")
    assert best_cap([wide, narrow], within=["C4", "C3", "Oz"]) == ["C4", "C3"]
    with pytest.raises(EegdaError, match="No source has two of the channels"):
        best_cap([wide, narrow], within=["C3", "Oz"])


def test_leaving_out_a_data_set_scores_what_the_functions_give(caplog):
    blocks = [lab(0, 2, LARGE), lab(1, 2), lab(2, 2, more=",classes=4")]
    rows = run_without_report(None, sources=blocks, protocol="cross-dataset", methods=["ts-lr"])
    assert [row["dataset"] for row in rows] == [f"simulated{end}" for end in ("", "", "-2", "-2", "-3", "-3")]
    assert [row["n_test"] for row in rows] == ["24"] * 4 + ["12"] * 2
    assert "Only simulated-3 has trials of feet, tongue" in caplog.text

    wide, narrow, four_classes = load(*blocks)
    predictions = read_csv("out/predictions.csv")
    for target, others in ((narrow, [wide, four_classes]), (four_classes[four_classes.y < 2], [wide, narrow])):
        base = eegda.pretrain(pooled(others, SMALL.split(",")), "ts-lr")
        found = [float(row["p_left"]) for row in predictions if row["subject"] in target.subjects]
        np.testing.assert_allclose(found, base.predict_proba(target)[:, 0], atol=1e-6)
    config = json.loads(Path("out/study.json").read_text())["config"]
    assert run_without_report(None, "again", **config) == scores_in("out")


def test_across_subjects_every_fold_trains_on_the_other_people_of_all_sources():
    method = {"network": "helpers:PowerNet", "training": {"epochs": 1}}
    protocol = {"name": "cross-subject", "folds": 2}
    rows = run_without_report(None, sources=[lab(0, 2, LARGE), lab(1, 2)], protocol=protocol, methods=[method])
    assert len(rows) == 4
    bases = [eegda.load_decoder(path) for path in Path("out/bases").iterdir()]
    trained_on = sorted((len(base.channels), len(base.info()["history"][0]["subjects"])) for base in bases)
    assert trained_on == [(3, 2), (3, 2), (7, 1), (7, 1)]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([lab(0), lab(0, 2)], "hold the same recordings of sim01, sim02"),
        ([lab(0), lab(1) | {"band": [4, 40]}], "need the same band"),
        ([lab(0), {"path": "nowhere"}], "The source nowhere: "),
        ([{"subjects": 1}], "'sources.0.path' is missing"),
        ([lab(0) | {"subject": 1}], "Did you mean 'subjects'"),
    ],
)
def test_bad_sources(blocks, message):
    with pytest.raises(EegdaError, match=message):
        load(*blocks)


def test_data_and_sources_exclude_each_other_and_flags_reach_every_source(cli):
    Path("c.yaml").write_text(json.dumps({"sources": [lab(0), lab(1) | {"subjects": 3}], "method": "ts-lr"}))
    assert "leave DATA out" in cli("pretrain simulated --config c.yaml --out b", status=2).err
    assert "Give DATA" in cli("pretrain --out b", status=2).err
    assert (
        "two sources"
        in cli("evaluate simulated:subjects=2 --protocol cross-dataset --method ts-lr --out r", status=2).err
    )
    cli("pretrain c.yaml --subjects 1 --out b")
    assert len(eegda.load_decoder("b").info()["history"][0]["subjects"]) == 2


def test_trials_in_python_are_pooled_by_name_if_they_are_alike(simulated):
    first, second = simulated.select(subjects=1), simulated.select(subjects=2)
    base = eegda.pretrain({"a": first, "b": second}, "ts-lr")
    assert base.info()["history"][0]["subjects"] == ["a/sim01", "b/sim02"]
    assert same_arrays(base, eegda.pretrain([first, second], "ts-lr"))
    with pytest.raises(EegdaError, match="same band, window and resample"):
        eegda.pretrain([first, rebuilt(second, second.data[..., :100])], "ts-lr")


def test_one_person_in_two_sources_is_never_tested_on(caplog):
    blocks = [{"path": "simulated:subjects=2,sessions=1", "runs": run} for run in (1, 2)]
    with pytest.raises(EegdaError, match="sim01, sim02 are in both simulated and simulated-2"):
        run_without_report(None, sources=blocks, protocol="cross-subject", methods=["ts-lr"])
    assert len(load(*blocks)) == 2
    assert "validation scores may therefore be too high" in caplog.text


def test_each_source_is_drawn_from_and_judged_by_its_own_classes(cli):
    blocks = [lab(0, 1), lab(1, 1, more=",classes=4")]
    Path("study.yaml").write_text(json.dumps({"sources": blocks}))
    cli("evaluate study.yaml --protocol within-subject --method ts-lr --out r")
    thresholds = [binom.ppf(0.95, 24, chance) / 24 for chance in (1 / 2, 1 / 4)]
    assert float(read_csv("r/summary.csv")[0]["chance_threshold"]) == pytest.approx(np.mean(thresholds), abs=1e-3)


def test_a_glob_is_found_beside_its_config():
    write_lab("study/north", [4], 160, ["C3", "Cz", "C4"], ["left", "right"])
    Path("study/base.yaml").write_text("sources: ['north/*/*.fif']")
    assert len(load_sources(TrainingSettings.read(Path("study/base.yaml")))[0]) == 4


def test_a_source_with_another_reference_and_unit_teaches_as_much(simulated):
    first, second = simulated.select(subjects=1), simulated.select(subjects="2-4")
    new = eegda.load("simulated", subjects="5-12", sessions=1)
    other = rebuilt(second, 1e3 * (second.data - second.data.mean(1, keepdims=True)))
    alike, unlike = (eegda.pretrain([first, trials], "ts-lr").predict(new) for trials in (second, other))
    assert np.mean(unlike == new.labels) > max(np.mean(alike == new.labels) - 0.05, 0.65)
