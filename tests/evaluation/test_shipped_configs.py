"""Every shipped study runs, cut down, on small generated data of its data set's layout."""

import mne
import numpy as np
import pytest
from helpers import make_raw, run_without_report, write
from scipy.io import savemat

import eegda
from eegda import EegdaError
from eegda._support.console import quiet
from eegda._support.numbers import spread_over
from eegda.config._files import TrainingSettings, shipped_configs
from eegda.evaluation._study import Study

STUDIES = sorted(set(shipped_configs()) - {"pretrain-example", "pretrain-moabb"})
CHANNELS = ["C3", "Cz", "C4"]


def noise_run(rng, sfreq, names, n_trials, spacing=8):
    info = mne.create_info(CHANNELS, sfreq, "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (3, sfreq * spacing * (n_trials + 1))), info, verbose="error")
    return raw.set_annotations(mne.Annotations(1 + spacing * np.arange(n_trials), 0, np.resize(names, n_trials)))


@pytest.fixture
def generated_moabb(monkeypatch):
    """MOABB's own classes, with generated runs in place of the downloaded files."""
    with quiet():
        from moabb.datasets import BNCI2014_001, BNCI2014_004, Lee2019_MI

    def graz(sessions):
        def load(dataset, subject):
            rng = np.random.default_rng(subject)
            return {
                name: {"0": noise_run(rng, 250, list(dataset.event_id), 8 * len(dataset.event_id))} for name in sessions
            }

        return load

    def openbmi_files(dataset, subject):
        rng, paths = np.random.default_rng(subject), []
        for session in (1, 2):
            runs = {}
            for name in ("EEG_MI_train", "EEG_MI_test"):
                runs[name] = {
                    "x": rng.normal(0, 10, (45_000, 3)),
                    "t": [1000 + 5000 * np.arange(8)],
                    "fs": 1000,
                    "y_dec": [np.resize([1, 2], 8)],
                    "class": np.array([["1", "right"], ["2", "left"]], dtype=object),
                    "chan": np.array([CHANNELS], dtype=object),
                    "EMG": rng.normal(size=(45_000, 1)),
                    "EMG_index": np.array([["EMG1"]], dtype=object),
                }
            paths.append(f"sess{session}_subj{subject}.mat")
            savemat(paths[-1], runs)
        return paths

    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setattr(BNCI2014_001, "_get_single_subject_data", graz(["0train", "1test"]))
    monkeypatch.setattr(
        BNCI2014_004, "_get_single_subject_data", graz(["0train", "1train", "2train", "3test", "4test"])
    )
    monkeypatch.setattr(Lee2019_MI, "data_path", openbmi_files)


def write_data_set_1(letter, classes):
    counts = np.random.default_rng(ord(letter)).integers(-300, 300, (10_000, 3)).astype(np.int16)
    about = {"fs": 100, "clab": np.array(CHANNELS, dtype=object), "classes": np.array(classes, dtype=object)}
    cues = {"pos": 101 + 800 * np.arange(12), "y": np.resize([-1, 1], 12)}
    savemat(f"BCICIV_calib_ds1{letter}.mat", {"cnt": counts, "mrk": cues, "nfo": about})
    return counts


def test_data_set_1_keeps_each_subjects_own_classes():
    counts = write_data_set_1("a", ["left", "foot"])
    write_data_set_1("b", ["left", "right"])
    trials = eegda.load(".", events="left,right,foot", band=None, window=(0, 1))
    assert [set(trials.select(subjects=name).labels) for name in ("ds1a", "ds1b")] == [
        {"left", "foot"},
        {"left", "right"},
    ]
    np.testing.assert_allclose(trials.data[1], 0.1 * counts[900:1000].T, atol=1e-5)
    savemat("BCICIV_calib_ds1c.mat", {"cnt": counts})
    with pytest.raises(EegdaError, match=r"ds1c\.mat must hold .* It has cnt"):
        eegda.load(".", events="left")


def cut_down(method):
    grid = {name: values[-1:] for name, values in method.adapt.grid.items()}
    return method.updated(
        training=method.training.updated(epochs=1, validation_folds=min(2, method.training.validation_folds)),
        finetune=method.finetune.updated(epochs=1),
        adapt=method.adapt.updated(epochs=1, final_epochs=0, grid=grid),
    )


@pytest.mark.usefixtures("generated_moabb")
@pytest.mark.parametrize("name", STUDIES)
def test_the_study_runs(name):
    study = Study.read(name)
    protocol, data = study.protocol, None
    n_subjects = 1 if protocol.name == "cross-session" else 4 if "demsy" in name else 3 if name == "zhang" else 2
    chosen = study.data.updated(subjects=f"1-{n_subjects}")
    if "physionet" in name:
        for subject in range(1, n_subjects + 1):
            for run in (4, 8, 12):
                raw = make_raw(100 * subject + run, channels=study.data.channels or [*CHANNELS, "Pz"])
                data = write(raw, f"d/S00{subject}R{run:02d}.edf").parent
    elif study.dataset is None and name.endswith("-2b"):
        for subject in range(1, n_subjects + 1):
            for session in range(1, 6):
                raw = make_raw(100 * subject + session, 250, CHANNELS, ("left", "right") * 6)
                data = write(raw, f"d/sub-{subject}_ses-{session}.edf").parent
    elif name == "wu-dataset1":
        write_data_set_1("a", ["left", "foot"])
        write_data_set_1("b", ["left", "right"])
        data, chosen = ".", study.data
    labelled = sorted({min(size, 6) for size in (protocol.labelled[0], protocol.labelled[-1])})
    protocol = protocol.updated(labelled=labelled, repeats=1, folds=protocol.folds and 2)
    # Of a large grid only a spread is run, and the methods that an oracle needs.
    needed = {label for labels in study.oracles.values() for label in labels}
    spread = [study.methods[index] for index in spread_over(len(study.methods), 3)]
    entries = [entry for entry in study.methods if entry in spread or entry.label in needed]
    entries = [entry.updated(method=cut_down(entry.method)) for entry in entries]
    small = study.updated(data=chosen, protocol=protocol, methods=entries, seeds=[0])
    rows = run_without_report(data, **small.model_dump())
    assert {row["method"] for row in rows} >= {entry.label for entry in entries}
    assert len({row["subject"] for row in rows}) == n_subjects
    if name == "zhang":
        assert {(row["session"], row["n_test"]) for row in rows} == {("2", "8")}


def test_the_papers_grids_are_whole():
    zhang = Study.read("zhang")
    assert (len(zhang.methods), len(zhang.protocol.labelled)) == (2 + 5 * 4, 1 + 10)
    assert len(Study.read("wu-physionet").methods) == 27
    assert [len(values) for values in Study.read("miao-2a").methods[1].method.adapt.grid.values()] == [6, 6]
    assert TrainingSettings.read("pretrain-example").method.name == "ea-shallow"
