import json
import subprocess
import sys
import tomllib
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

from eegda._support.lazy import FULL_INSTALL_ONLY

ROOT = Path(__file__).parents[1]
LIGHT_JOBS = ["predict", "inspect", "inspect a base", "finetune", "adapt", "stream", "calibrate"]
CLASSICAL_JOBS = ["classical pretrain", "classical finetune", "classical predict", "riemannian"]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    script = [sys.executable, ROOT / "tests/without_training_libraries.py", *FULL_INSTALL_ONLY]
    return json.loads(subprocess.check_output(script, cwd=tmp_path_factory.mktemp("light"), timeout=600))


@pytest.mark.parametrize("job", LIGHT_JOBS + CLASSICAL_JOBS)
def test_it_does_not_even_try_to_import_a_training_library(outcomes, job):
    assert outcomes[job]["status"] == 0, outcomes[job]["errors"]
    logs_if_it_can = {"tensorboard"} if "finetune" in job else set()
    assert set(outcomes[job]["wanted"]) <= logs_if_it_can


def test_calibration_ends_with_the_explanation(outcomes):
    assert "eegda.explanation._explanation" in outcomes["calibrate"]["loaded"]


def test_decoding_imports_no_slow_library(outcomes):
    slow = {"sklearn", "pandas", "matplotlib", "pyriemann", "scipy.stats"}
    assert not slow & set(outcomes["adapt"]["loaded"])


@pytest.mark.parametrize("job", ["pretrain", "evaluate", "demo"])
def test_a_command_that_needs_more_says_what_to_install(outcomes, job):
    assert outcomes[job]["status"] == 2
    assert "Traceback" not in outcomes[job]["errors"]
    assert "the light install leaves out" in outcomes[job]["errors"].splitlines()[-1]


def test_the_same_holds_in_python(outcomes):
    result = outcomes["python"]
    assert result["n_decisions"] > 0
    assert not result["wanted"]
    assert "the light install leaves out" in result["pretrain"]
    assert result["moabb"].startswith("This needs MOABB")


def test_the_light_wheel_has_the_same_files_and_fewer_requirements():
    wheels = {}
    for name, folder in {"full": ROOT, "light": ROOT / "light"}.items():
        [path] = WheelBuilder(str(folder)).build(directory=str(Path(name).absolute()), versions=["standard"])
        with zipfile.ZipFile(path) as wheel:
            about = {Path(file).name: wheel.read(file) for file in wheel.namelist() if ".dist-info" in file}
            files = {file for file in wheel.namelist() if file.startswith("eegda/")} - {"eegda/LICENSE"}
        wheels[name] = files, about["entry_points.txt"]
    assert wheels["light"] == wheels["full"]

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    with_live = set(map(Requirement, project["dependencies"] + project["optional-dependencies"]["live"]))
    light = map(Requirement, message_from_bytes(about["METADATA"]).get_all("Requires-Dist"))
    assert {each for each in light if not each.marker} == {e for e in with_live if e.name not in FULL_INSTALL_ONLY}
