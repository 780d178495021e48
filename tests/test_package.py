import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import eegda
import eegda.classical
import eegda.deep
import eegda.signal

ROOT = Path(__file__).parents[1]


def imported_by(*args):
    code = (
        f"import sys, eegda.cli\ntry: eegda.cli.main({list(args)})\nexcept SystemExit as e: print(e.code, *sys.modules)"
    )
    status, *modules = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1].split()
    assert status == "0"
    return set(modules)


def test_help_imports_nothing_heavy():
    assert not imported_by("--help") & {"torch", "numpy", "mne", "pydantic"}


@pytest.mark.parametrize("package", [eegda, eegda.classical, eegda.deep, eegda.signal])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) for name in package.__all__)


def test_packages_import_each_other_only_through_their_stubs():
    stubs = {path.parent.name: path.read_text() for path in ROOT.glob("eegda/*/__init__.pyi")}
    for path in ROOT.glob("eegda/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            _, package, *inner = (isinstance(node, ast.ImportFrom) and f"{node.module}.".split(".")) or ("", "")
            if package in stubs and node.module.startswith("eegda.") and package != path.relative_to(ROOT).parts[1]:
                assert inner == [""], (path, node.module)
                assert all(f" as {alias.name}\n" in stubs[package] for alias in node.names), (path, node.lineno)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run([*pip, "wheel", *offline, "--no-build-isolation", "--wheel-dir", "dist", ROOT], check=True)
    subprocess.run([*pip, "install", *offline, "--target", "site", *Path("dist").glob("*.whl")], check=True)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])
    }
    home = subprocess.check_output([sys.executable, "-c", "import eegda; print(eegda.__file__)"], env=environment)
    assert str(tmp_path) in home.decode()
    command = shutil.which("eegda", path=os.pathsep.join(["site/bin", "site/Scripts"]))
    assert b"sim01" in subprocess.check_output([command, "inspect", "simulated:subjects=1"], env=environment)
    assert b"C3, Cz, C4" in subprocess.check_output([command, "inspect", "physionet-3"], env=environment)
    assert Path("site/eegda/configs/zhang.yaml").is_file()
