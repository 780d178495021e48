import subprocess
import sys
from pathlib import Path

import pytest
from helpers import read_csv

from eegda import EegdaError
from eegda._support import files
from eegda._support.console import command_line
from eegda._support.files import atomic_write, check_output, safe_name, write_csv


def test_a_kill_during_a_write_leaves_the_old_file():
    Path("result").write_text("old")
    code = (
        "import os, pathlib, eegda._support.files as files\n"
        "with files.atomic_write(pathlib.Path('result')) as scratch:\n"
        "    scratch.write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode in (-9, 9)
    assert Path("result").read_text() == "old"


def test_a_file_that_appears_during_the_write_is_kept():
    def write_while_another_does():
        with atomic_write(Path("result"), overwrite=False) as scratch:
            scratch.write_text("mine")
            Path("result").write_text("theirs")

    with pytest.raises(EegdaError, match="exists"):
        write_while_another_does()
    assert [path.read_text() for path in Path().iterdir()] == ["theirs"]


@pytest.mark.parametrize("n_refusals", [2, 99])
def test_a_file_that_another_program_holds_is_waited_for_and_no_result_is_lost(n_refusals, monkeypatch):
    refusals, replace = list(range(n_refusals)), Path.replace

    def as_on_windows(source, target):
        if refusals:
            raise PermissionError(refusals.pop())
        return replace(source, target)

    Path("p.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    if n_refusals == 2:
        write_csv(Path("p.csv"), ["new"], [])
        assert [path.read_text() for path in Path().iterdir()] == ["new\n"]
    else:
        with pytest.raises(EegdaError, match="open in another program") as error:
            write_csv(Path("p.csv"), ["new"], [])
        assert Path(str(error.value).split()[-1][:-1]).read_text() == "new\n"
        assert Path("p.csv").read_text() == "old"


def test_names_that_windows_reserves_are_encoded():
    names = ["AUX", "nul.2", "com1", "a.", "auxin", "S1.2"]
    assert list(map(safe_name, names)) == ["%41UX", "%6Eul.2", "%63om1", "a%2E", "auxin", "S1.2"]


@pytest.mark.parametrize(
    ("system", "expected"), [("win32", r'ls "C:\a b" "{label}"'), ("linux", r"ls 'C:\a b' '{label}'")]
)
def test_a_suggested_command_suits_the_shell(system, expected, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        assert command_line("ls", r"C:\a b", "{label}") == expected


def test_an_output_below_a_file_is_refused():
    Path("file").touch()
    with pytest.raises(EegdaError, match="not a writable folder"):
        check_output(Path("file/sub/out.csv"), overwrite=True)


def test_formulas_stay_text_and_numbers_stay_numbers():
    write_csv(Path("t.csv"), ["a", "b", "c", "d"], [["=1+1", "-1", -0.5, 'é,"x"']])
    assert read_csv("t.csv") == [{"a": "'=1+1", "b": "-1", "c": "-0.5", "d": 'é,"x"'}]


def test_safe_names_are_distinct_single_components():
    names = [safe_name(text) for text in ["../x", "a/b", "a%2Fb", "a\\b", "..", "Zoë", "x" * 400, "x" * 401]]
    assert len(set(names)) == len(names)
    assert all(Path(name).name == name and not name.startswith(".") and len(name) < 200 for name in names)
