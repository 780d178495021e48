"""Write docs/reference/ from the code's docstrings and help texts. It imports no PyTorch."""

import importlib
import itertools
import json
import re
import textwrap
import typing
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import griffe
import typer
from pydantic import BaseModel

from eegda.calibrate import SessionSettings
from eegda.cli import _app, _options
from eegda.config import TrainingSettings
from eegda.evaluation import Study
from eegda.live import SimulatedOptions
from eegda.readers._simulator import Simulation

ROOT = Path(__file__).parents[1]
NOTE = "<!-- scripts/build_reference.py writes this page from the code. Edit the code, and run `make docs`. -->"

PUBLIC_PACKAGES = ("eegda", "eegda.deep", "eegda.classical", "eegda.signal")
# Public objects return these, so their attributes are public too.
RETURNED_CLASSES = ("eegda.stored.FinetuneCheck",)
OPTION_GROUPS = {"Data options": _options.DATA, "Source options": _options.SOURCE, "Run options": _options.TRAINING}
SETTINGS = {
    "Config files": TrainingSettings,
    "Study files": Study,
    "Calibration sessions": SessionSettings,
    "Simulated recordings": Simulation,
    "The simulated amplifier": SimulatedOptions,
}


@cache
def source_of(path: str) -> griffe.Object:
    """The definition that a dotted name leads to, read from the source without importing it."""
    found = _package()[path.removeprefix("eegda.")]
    return found.final_target if found.is_alias else found


@cache
def _package() -> griffe.Module:
    return griffe.load("eegda", search_paths=[ROOT], allow_inspection=False, docstring_parser="numpy")


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def code(text: object) -> str:
    return f"`{text}`" if text else ""


def listed(words: list[str], conjunction: str) -> str:
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else words[0]


def link(heading: str) -> str:
    return f"[{heading}](#{re.sub(r'[^a-z0-9_ -]', '', heading.lower()).replace(' ', '-')})"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """Empty if there are no rows. A column with nothing in it is left out."""
    rows = [[one_line(cell).replace("|", r"\|") for cell in row] for row in rows]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join("| " + " | ".join(line[column] for column in used) + " |" for line in lines)


def commands() -> dict:
    return typer.main.get_command(_app).commands


def _option_row(option) -> list[str]:
    is_argument = option.param_type_name == "argument"
    names = [] if is_argument else [", ".join(option.opts + option.secondary_opts)]
    meaning, _, default = (option.help or "").partition("[default")
    default = default.lstrip(": ")
    if not default and not getattr(option, "is_flag", False) and option.default is not None:
        default = str(option.default)
    return [code(" ".join([*names, option.metavar or ""]).strip()), meaning, default.removesuffix("]")]


def _is_needed(option) -> bool:
    return option.required or option.param_type_name == "argument"


def commands_page() -> Iterator[str]:
    header = ["Argument or option", "Meaning", "Default"]
    yield "# Commands and options"
    yield "`eegda COMMAND --help` prints the same. [The command line](../command-line.md) says what the commands write."
    yield table(["Command", "Job"], ([link(name), command.help] for name, command in commands().items()))

    fullest = {option.name: _option_row(option) for option in commands()["adapt"].params}
    for name, command in commands().items():
        arguments_first = sorted(command.params, key=lambda option: option.param_type_name != "argument")
        rows = {option.name: _option_row(option) for option in arguments_first}
        needed = [rows[option.name][0].strip("`") for option in arguments_first if _is_needed(option)]
        shared = []
        for heading, group in OPTION_GROUPS.items():
            if all(rows.get(key) == fullest[key] for key in group):
                shared.append(link(heading.lower()))
                rows = {key: row for key, row in rows.items() if key not in group}
        yield from (f"## {name}", f"```text\n{' '.join(['eegda', name, *needed])} [OPTIONS]\n```", command.help)
        yield table(header, rows.values())
        if shared:
            yield f"It also takes the {listed(shared, 'and')}."
    for heading, group in OPTION_GROUPS.items():
        yield from (f"## {heading}", table(header, (fullest[key] for key in group)))


def _inner_types(annotation: object) -> Iterator[object]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _inner_types(argument)


def blocks_of(annotation: object) -> list[type[BaseModel]]:
    return [kind for kind in _inner_types(annotation) if isinstance(kind, type) and issubclass(kind, BaseModel)]


def meaning_of(model: type[BaseModel], key: str) -> str:
    """A setting's attribute docstring, from the nearest class that has one."""
    for parent in model.__mro__:
        if parent.__module__.startswith("eegda."):
            attribute = source_of(f"{parent.__module__}.{parent.__name__}").members.get(key)
            if attribute and attribute.docstring:
                return attribute.docstring.value
    return ""


def _setting_row(model: type[BaseModel], key: str, headings: dict[type, str]) -> list[str]:
    field, meaning = model.model_fields[key], meaning_of(model, key)
    literals = [kind for kind in _inner_types(field.annotation) if typing.get_origin(kind) is typing.Literal]
    choices = [code(choice) for literal in literals for choice in typing.get_args(literal)]
    if not all(choice in meaning for choice in choices):
        meaning += f" It takes {listed(choices, 'or')}."
    for block in blocks_of(field.annotation):
        meaning += f" See {link(headings[block])}."
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    if default is None:
        shown = ""
    elif isinstance(default, BaseModel):
        shown = code(getattr(default, "name", ""))
    else:
        shown = code(default if isinstance(default, str) else json.dumps(default))
    return [code(key), meaning, shown]


def setting_headings() -> dict[type[BaseModel], str]:
    """Every block of settings in the order of the page. One that is used in several places is named after the first."""
    headings: dict[type[BaseModel], str] = {}

    def add(model: type[BaseModel], heading: str, prefix: str) -> None:
        if model not in headings:
            headings[model] = heading
            for key, field in model.model_fields.items():
                for block in blocks_of(field.annotation):
                    add(block, prefix + key, f"{prefix}{key}.")

    for heading, model in SETTINGS.items():
        add(model, heading, "")
    return headings


def settings_page() -> Iterator[str]:
    yield "# Settings"
    yield (
        "[Config files](../command-line.md#config-files) says how to write one. The defaults under `method` hold only "
        "where the method's name sets nothing else. A key with no default is unset, or `null`."
    )
    headings, tables = setting_headings(), {}
    for model, heading in headings.items():
        rows = [_setting_row(model, key, headings) for key in model.model_fields]
        yield f"{'##' if heading in SETTINGS else '###'} {heading}"
        yield one_line(model.__doc__)
        # A block that extends an earlier one lists only what it adds or changes.
        for earlier, earlier_rows in tables.items():
            if issubclass(model, earlier) or (model, earlier) == (Study, TrainingSettings):
                rows = [row for row in rows if row not in earlier_rows]
                lacking = [code(key) for key in earlier.model_fields if key not in model.model_fields]
                but = f", except {', '.join(lacking)}" if lacking else ""
                yield f"It also takes the keys of {link(headings[earlier])}{but}."
        tables[model] = rows
        yield table(["Key", "Meaning", "Default"], rows)


def public_names() -> list[str]:
    names = [f"{package}.{name}" for package in PUBLIC_PACKAGES for name in importlib.import_module(package).__all__]
    return [name for name in names if not name.endswith("__")]


def parameters_of(definition: griffe.Object) -> list[griffe.Parameter]:
    """Those that a caller gives."""
    if not (definition.is_function or definition.is_class):
        return []
    return [p for p in definition.parameters if p.name not in ("self", "cls") and not p.name.startswith("_")]


def _default(parameter: griffe.Parameter) -> str:
    if not isinstance(parameter.default, griffe.ExprName):
        return str(parameter.default)
    value = source_of(parameter.default.canonical_path).value
    return value if isinstance(value, str) else "..."


def _signature(name: str, definition: griffe.Object) -> str:
    words = []
    for parameter in parameters_of(definition):
        kind = parameter.kind
        if kind is griffe.ParameterKind.keyword_only and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}.get(kind, "")
        if stars or parameter.default is None:
            words.append(stars + parameter.name)
        else:
            words.append(f"{parameter.name}={_default(parameter)}")
    lines = textwrap.wrap(f"{name}({', '.join(words)})", 80, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```text", *lines, "```"])


def _docstring(definition: griffe.Object) -> Iterator[str]:
    # Parsed apart from its definition, a type such as "ndarray, shape (n,)" stays as it was written.
    text = definition.docstring.value if definition.docstring else ""
    for section in griffe.Docstring(text).parse("numpy", warnings=False):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind == "admonition":
            yield section.value.contents
        elif kind == "examples":
            yield "```text\n" + "\n\n".join(text for _, text in section.value) + "\n```"
        elif kind in ("parameters", "attributes"):
            # Names that were described together share a row again.
            groups = itertools.groupby(section.value, lambda item: (str(item.annotation or ""), item.description))
            rows = ([", ".join(code(item.name) for item in items), *said] for said, items in groups)
            yield table([kind.removesuffix("s").capitalize(), "Type", "Meaning"], rows)
        else:
            for item in section.value:
                said = [code(item.annotation or getattr(item, "name", "")), one_line(item.description)]
                yield f"**{kind.capitalize()}** {'. '.join(filter(None, said))}"


def _entry(name: str, heading: str) -> Iterator[str]:
    definition = source_of(name)
    yield f"### {heading}"
    if definition.is_function or (parameters_of(definition) and name not in RETURNED_CLASSES):
        yield _signature(name, definition)
    yield from _docstring(definition)
    hidden = ("_", "on_")  # private members, and Lightning's hooks
    members = {key: each for key, each in definition.members.items() if each.docstring and not key.startswith(hidden)}
    attributes = ([code(key), member.docstring.value] for key, member in members.items() if member.is_attribute)
    yield table(["Attribute", "Meaning"], attributes)
    for key, member in members.items():
        if member.is_function:
            yield from (f"#### {heading}.{key}", _signature(key, member), *_docstring(member))


def python_page() -> Iterator[str]:
    yield "# Python API"
    yield (
        "The names on this page are public and stay compatible, as does `eegda.__version__`. All others are private. "
        "[Use eegda from Python](../python-api.md) has examples."
    )
    for package, names in itertools.groupby(public_names(), lambda name: name.rpartition(".")[0]):
        yield from (f"## {package}", source_of(package).docstring.value if package != "eegda" else "")
        for name in sorted(names, key=lambda name: not source_of(name).is_function):
            yield from _entry(name, name.rpartition(".")[2])
    yield "## Returned objects"
    for name in RETURNED_CLASSES:
        yield from _entry(name, name.rpartition(".")[2])


def pages() -> dict[Path, str]:
    made = {"commands": commands_page(), "settings": settings_page(), "python": python_page()}
    return {
        ROOT / f"docs/reference/{name}.md": "\n\n".join(filter(None, [*parts, NOTE])) + "\n"
        for name, parts in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
