import runpy
import shlex
from pathlib import Path

import numpy as np
from helpers import read_csv, scalars
from manual import TUTORIALS, blocks

import eegda
from eegda._support.console import quiet
from eegda.config import TrainingSettings


def test_the_tutorial_goes_from_two_folders_to_a_base(cli, monkeypatch):
    monkeypatch.setattr("eegda.report.write_report", lambda out: None)  # Its figures take longer than all the rest.
    runpy.run_path(str(TUTORIALS / "two_laboratories.py"))
    page = "docs/tutorials/two-laboratories.md"
    Path("labs.yaml").write_text(*blocks("yaml", page))
    for line in "".join(blocks("sh", page)).splitlines():
        if line.startswith("eegda"):
            cli("", *shlex.split(line)[1:])
    assert np.mean([row["label"] == row["predicted"] for row in read_csv("predictions.csv")]) > 0.7  # p < 0.05
    assert len(eegda.load_decoder("me.safetensors").channels) == 8
    assert ["val/accuracy" in scalars(run) for run in Path("runs").glob("*-base-*")] == [True] * 3
    assert {row["dataset"] for row in read_csv("study/results.csv")} == {"north", "south"}


def test_the_manuals_configs_are_valid():
    for example in blocks("yaml", "docs/training.md"):
        Path("example.yaml").write_text(example)
        assert TrainingSettings.read("example.yaml").model_fields_set


def test_the_moabb_config_agrees_with_moabbs_metadata():
    with quiet():
        import moabb.datasets

        settings = TrainingSettings.read("pretrain-moabb")
        datasets = [getattr(moabb.datasets, source.path.removeprefix("moabb:"))() for source in settings.sources]
    assert [len(dataset.subject_list) for dataset in datasets] == [109, 87, 54, 52]
    assert datasets[0].hand_runs == [4, 8, 12]  # MOABB numbers these 0 to 2.
    for dataset in datasets:
        acquisition = dataset.metadata.acquisition
        assert dataset.paradigm == "imagery"
        assert set(settings.data.events) <= set(dataset.event_id)
        assert settings.data.window[1] <= dataset.interval[1] - dataset.interval[0]
        assert settings.data.resample <= acquisition.sampling_rate
        assert {"C3", "Cz", "C4"} <= set(acquisition.sensors)
