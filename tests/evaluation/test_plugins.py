"""No stored score or checkpoint outlives an edit to a user's own network, loss or rule."""

import importlib
import sys
from pathlib import Path

import pytest
from helpers import read_csv, run_without_report

import eegda
from eegda.config import MethodConfig, plugin_digests
from eegda.config._plugins import _own_modules
from eegda.deep import Classifier

SOURCE = """
from helpers import PowerNet
from own_parts import squash
from eegda.deep.rules import Rule

class Net(PowerNet):
    def forward(self, x):
        return super().forward(squash(x) * 1.0)

def loss(n_classes, n_features):
    return lambda outputs: outputs.target_logits.square().mean() * 2.0

class Shift(Rule):
    def update(self, trial):
        self.model.networks["network"].final_layer.bias.data[0] += 0.01
"""
PARTS = "def squash(x):\n    return x\n"
METHOD = {"network": "own:Net", "training": {"epochs": 1}}


@pytest.fixture
def save(monkeypatch):
    """Writes the user's modules, and forgets them as a new process would."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        sys.modules.pop("own", None)
        sys.modules.pop("own_parts", None)
        importlib.invalidate_caches()

    def write(source=SOURCE, parts=PARTS):
        Path("own.py").write_text(source)
        Path("own_parts.py").write_text(parts)
        forget()

    write()
    yield write
    forget()


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=1,sessions=2,runs=1,trials=12", channels="C3,Cz,C4")


@pytest.mark.parametrize(
    ("method", "edit"),
    [
        (METHOD, {"source": SOURCE.replace("* 1.0", "** 3")}),
        (METHOD, {"parts": PARTS.replace("return x", "return x.tanh()")}),
        (
            {
                "name": "shallow",
                "training": {"epochs": 1},
                "adapt": {"losses": {"own:loss": 1}, "epochs": 1, "final_epochs": 0},
            },
            {"source": SOURCE.replace("* 2.0", "* -9.0")},
        ),
        (
            METHOD | {"network": "helpers:PowerNet", "adapt": {"rules": ["own:Shift"]}},
            {"source": SOURCE.replace("0.01", "0.1")},
        ),
    ],
    ids=["network", "imported", "loss", "rule"],
)
def test_a_study_reuses_its_jobs_until_the_code_changes(save, trials, method, edit):
    def run():
        run_without_report(trials, protocol="cross-session", methods=[method])
        return read_csv("out/predictions.csv"), len(list(Path("out/jobs").iterdir()))

    first = run()
    save()
    assert run() == first
    save(**edit)
    predictions, n_jobs = run()
    assert predictions != first[0]
    assert n_jobs == 2


def test_an_edit_that_is_not_loaded_yet_is_not_taken_for_the_loaded_one(save):
    method, edited = MethodConfig.parse(METHOD), SOURCE.replace("* 1.0", "* 2.0")
    plugin_digests(method)
    Path("own.py").write_text(edited)
    stale = plugin_digests(method)
    save(edited)
    assert plugin_digests(method) != stale


def test_a_killed_run_is_not_resumed_with_an_edited_network(save, trials, monkeypatch, caplog):
    step = Classifier.training_step

    def interrupted(self, *args):
        if self.current_epoch == 1:
            raise KeyboardInterrupt
        return step(self, *args)

    with monkeypatch.context() as patch:
        patch.setattr(Classifier, "training_step", interrupted)
        with pytest.raises(KeyboardInterrupt):
            eegda.pretrain(trials, METHOD, epochs=2, log_dir="logs")
    save(SOURCE.replace("* 1.0", "** 3"))
    eegda.pretrain(trials, METHOD, epochs=2, log_dir="logs")
    assert "Resuming" not in caplog.text
    save()
    eegda.pretrain(trials, METHOD, epochs=2, log_dir="logs")
    assert "Resuming" in caplog.text


def test_a_library_outside_site_packages_is_not_taken_for_the_users_code(monkeypatch):
    Path("target/some_library-1.0.dist-info").mkdir(parents=True)
    Path("target/some_library.py").touch()
    Path("own_helper.py").touch()
    Path("own_model.py").write_text("import own_helper, some_library")
    for folder in "target", ".":
        monkeypatch.syspath_prepend(Path(folder).absolute())
    found = _own_modules(importlib.import_module("own_model"))
    assert [module.__name__ for module in found] == ["own_helper", "own_model"]
