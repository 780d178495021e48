"""The manual's examples run, and its links and settings exist."""

import re
import shlex
from pathlib import Path

import pytest

from eegda.classical._config import PipelineConfig
from eegda.deep._config import AdaptConfig, EnsembleConfig, FinetuneConfig, TrainingConfig
from eegda.evaluation._study import Study
from eegda.methods._settings import TrainingSettings

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(language, page):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[ROOT / "docs" / page], re.DOTALL)


def test_the_quick_start_runs(cli):
    commands = [
        line for block in blocks("sh", "quick-start.md") for line in block.splitlines() if line.startswith("eegda")
    ]
    for command in commands:
        cli("", *shlex.split(command)[1:])
    assert all(Path(name).exists() for name in ("predictions.csv", "next-day.csv", "study/report.html"))


@pytest.mark.parametrize("code", blocks("python", "python-api.md"), ids=["main job", "parts"])
def test_the_python_examples_run(code, capsys):
    exec(code, {})
    assert re.search(r"0\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", ["configuration.md", "deep-methods.md", "evaluation.md"])
def test_the_yaml_examples_are_valid(page):
    (example,) = blocks("yaml", page)
    Path("example.yaml").write_text(example)
    assert (Study if "methods:" in example else TrainingSettings).read("example.yaml").model_fields_set


def test_every_setting_is_documented():
    for block in (TrainingConfig, EnsembleConfig, FinetuneConfig, AdaptConfig, PipelineConfig):
        assert [key for key in block.model_fields if f"`{key}`" not in PAGES[ROOT / "docs/configuration.md"]] == []


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        without_code = re.sub(r"`[^`\n]*`", "", text)
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", without_code):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
            assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (
                page.name,
                anchor,
            )
