"""The manual's links, flags and settings exist."""

import re
import shlex
from pathlib import Path

import pytest
import typer
import yaml
from manual import PAGES, ROOT, WRITTEN, blocks, command_lines

import eegda
from eegda.calibrate import SessionSettings
from eegda.cli import _app
from eegda.config import MethodConfig, TrainingSettings
from eegda.config._files import shipped_configs
from eegda.evaluation import Study

COMMANDS = typer.main.get_command(_app).commands


@pytest.mark.parametrize("page", [page for page in WRITTEN if command_lines(page)])
def test_every_command_line_parses_and_names_real_configs_and_methods(page):
    for line in command_lines(page):
        _, name, *words = shlex.split(line.removesuffix("&"), comments=True)
        COMMANDS[name].make_context(name, words)
        assert set(re.findall(r"--config ([a-z0-9-]+)(?: |$)", line)) <= set(shipped_configs())
        for method in re.findall(r"--method ([a-z]\S+)", line):
            MethodConfig.parse(method)


def test_the_citation_names_this_version():
    assert f"\nversion: {eegda.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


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
