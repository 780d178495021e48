import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
from manual import TUTORIALS, blocks

import eegda


@pytest.fixture
def tutorial(monkeypatch, capsys):
    """Runs a tutorial's script in this process, and returns what it printed."""

    def run(script, *arguments):
        monkeypatch.syspath_prepend(TUTORIALS)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(TUTORIALS / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def accuracies(printed):
    return [float(figure) for figure in re.findall(r"([\d.]+) % of \d+ trials", printed)]


def test_the_tutorial_on_a_recording_gives_a_decoder_above_chance(tutorial):
    scores = accuracies(tutorial("own_recording.py"))
    assert len(scores) == 3
    assert min(scores) > 63  # what guessing exceeds one time in 20 on 48 trials
    assert {path.name for path in Path("own-recording").iterdir()} == {"me.safetensors", "spectra.png", "accuracy.png"}


def test_the_tutorial_on_a_recording_takes_real_files(tutorial, real_data):
    days = [real_data / f"bciiv2b/sub-4/sub-4_ses-{day}.edf" for day in (3, 4)]
    assert min(accuracies(tutorial("own_recording.py", *days, "--out", "mine"))) > 80


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_tutorial_s_network_and_loss_train_and_work_in_the_commands(tutorial, cli):
    assert accuracies(tutorial("own_network.py"))[0] > 55
    assert Path("own-network/curves.png").exists()
    cli("finetune own-network/powernet.safetensors simulated --subjects 9 --sessions 1 --epochs 1 --out me.safetensors")
    assert eegda.load_decoder("me.safetensors").info()["method"]["network"]["name"] == "my_model:PowerNet"
    Path("c.yaml").write_text(*blocks("yaml", "docs/tutorials/own-network.md"))
    cli("evaluate simulated:subjects=2,sessions=1 --config c.yaml --protocol cross-subject --epochs 1 --out r")
    assert "embedding" in Path("r/illustrations.json").read_text()


def test_the_tutorial_s_comparison_tests_every_method_on_as_many_trials(tutorial):
    assert "p_t_holm" in tutorial("compare_methods.py", "simulated:subjects=4,sessions=1,runs=1")
    results = pd.read_csv("compare-methods/results.csv")
    assert (results["method"].nunique(), set(results["n_test"])) == (3, {24 - 16})
    assert Path("compare-methods/comparison.png").exists()


@pytest.mark.parametrize("page", ["own-recording.md", "own-network.md", "compare-methods.md"])
def test_a_tutorial_quotes_its_script(page):
    scripts = "".join(path.read_text(encoding="utf-8") for path in TUTORIALS.glob("*.py"))
    quoted = blocks("python", f"docs/tutorials/{page}")
    assert quoted
    assert [code for code in quoted if " ".join(code.split()) not in " ".join(scripts.split())] == []
