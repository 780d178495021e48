"""The manual's examples run, and its links, flags and settings exist."""

import re
import runpy
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from subprocess import Popen

import mne
import numpy as np
import pandas as pd
import pytest
import typer
import yaml

import eegda
from eegda.calibrate import SessionSettings
from eegda.cli import _app
from eegda.config import MethodConfig, TrainingSettings
from eegda.config._files import shipped_configs
from eegda.evaluation import Study

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for pattern in ("*.md", "docs/**/*.md", "checkpoints/*.md")
    for path in sorted(ROOT.glob(pattern))
}
WRITTEN = [page for page in PAGES if not page.startswith("docs/reference/")]
COMMANDS = typer.main.get_command(_app).commands

# These need a data set, a folder of many people, an amplifier or a person at the browser, so they are only parsed.
# tests/calibrate and tests/live run the last two kinds against stand-ins.
NEEDS_MORE = re.compile(r"\$[A-Z]|moabb:|--scheduler|recordings/|my-lab/|brainflow:|^eegda calibrate|MyLslStream")


def blocks(language, page):
    return re.findall(rf"```(?:{language})\n(.*?)```", PAGES[page], re.DOTALL)


def command_lines(page):
    text = "".join(blocks("sh|shell|text", page)).replace("\\\n", " ")
    return [line for line in text.splitlines() if line.startswith("eegda ")]


def runnable_lines(page):
    return [line for line in command_lines(page) if not NEEDS_MORE.search(line)]


def write_a_simulated_day(path, session, markers):
    trials = eegda.load("simulated", subjects=1, sessions=session, runs=1, band=None, window=(-1, 4))
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    raw = mne.io.RawArray(np.hstack(trials.data) * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations(1 + 5 * np.arange(len(trials)), 0, [markers[y] for y in trials.y]))
    raw.export(path, verbose="error")


def stand_in_for_the_reader_s_files(page):
    text = "\n".join(runnable_lines(page))
    events = re.search(r"--events (\w+)=left,(\w+)=right", text)
    for name, session in (("day1.edf", 1), ("day2.edf", 2), ("recording.edf", 1)):
        if name in text:
            write_a_simulated_day(name, session, events.groups() if events else ("left", "right"))
    if "me.safetensors" in text and "--out me.safetensors" not in text and "--save me.safetensors" not in text:
        eegda.finetune("physionet", eegda.load("simulated", subjects=2, runs=1, like="physionet")).save(
            "me.safetensors"
        )


def run_commands(page, cli):
    """A line that ends in & runs beside the next ones, and a stream that would last until Ctrl-C is cut short."""
    with ExitStack() as background:
        for line in runnable_lines(page):
            _, *words = shlex.split(line, comments=True)
            if words[-1] == "&":
                background.callback(background.enter_context(Popen([sys.executable, "-m", "eegda", *words[:-1]])).kill)
                continue
            if words[0] == "stream" and "simulated" in words and "--duration" not in words:
                words = ["simulated:speed=5" if word == "simulated" else word for word in words]
                words += ["--duration", "5", "--local"]
            cli("", *words)
            assert all(Path(name).exists() for name in re.findall(r"--(?:out|save) (\S+)", line)), line


@pytest.mark.parametrize(
    "page", [page for page in WRITTEN if "tutorials/" not in page and (runnable_lines(page) or blocks("python", page))]
)
@pytest.mark.filterwarnings("ignore:::lightning", "ignore:.*final_layer_with_constraint")
def test_the_examples_run(page, cli, capsys):
    stand_in_for_the_reader_s_files(page)
    run_commands(page, cli)
    for code in blocks("python", page):
        exec(code, {})
        assert "print(" not in code or re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in WRITTEN if command_lines(page)])
def test_every_command_line_parses_and_names_real_configs_and_methods(page):
    for line in command_lines(page):
        _, name, *words = shlex.split(line.removesuffix("&"), comments=True)
        COMMANDS[name].make_context(name, words)
        assert set(re.findall(r"--config ([a-z0-9-]+)(?: |$)", line)) <= set(shipped_configs())
        for method in re.findall(r"--method ([a-z]\S+)", line):
            MethodConfig.parse(method)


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


def test_the_citation_names_this_version():
    assert f"\nversion: {eegda.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_flag_in_the_text_exists():
    quoted = re.findall(r"`eegda ([a-z]+) ([^`]*)`", "\n".join(PAGES.values()))
    flags = {
        name: {flag for p in command.params for flag in p.opts + p.secondary_opts} for name, command in COMMANDS.items()
    }
    assert len(quoted) > 5
    for name, rest in quoted:
        assert set(re.findall(r"--[a-z-]+", rest)) <= flags[name] | {"--help"}, name

    alone = {flag for text in PAGES.values() for flag in re.findall(r"(?<![\w`])`(--[a-z-]+)", text)}
    of_others = {"--help", "--version", "--no-compile"}
    scripts = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("scripts/*.py"))
    assert [flag for flag in alone - of_others.union(*flags.values()) if f'"{flag}"' not in scripts] == []


@pytest.mark.parametrize("page", [page for page in WRITTEN if blocks("yaml", page) and "own-network" not in page])
def test_the_yaml_examples_are_valid(page):
    for example in blocks("yaml", page):
        keys = yaml.safe_load(example).keys()
        kind = next(kind for kind in (TrainingSettings, Study, SessionSettings) if keys <= kind.model_fields.keys())
        Path("example.yaml").write_text(example, encoding="utf-8")
        assert kind.read(Path("example.yaml")).model_fields_set >= keys


def test_every_link_leads_somewhere():
    broken = []
    for page, text in PAGES.items():
        without_code = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", text)
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", without_code):
            target = ((ROOT / page).parent / file if file else ROOT / page).resolve()
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target.relative_to(ROOT.resolve()).as_posix(), ""))
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page}: {file}#{anchor}")
    assert broken == []
