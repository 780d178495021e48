"""The generated reference is complete and current."""

import inspect
import pydoc
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def reference():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/build_reference.py")))


def described(definition, kinds):
    sections = definition.docstring.parse(warnings=False) if definition.docstring else []
    items = [item for section in sections if section.kind.value in kinds for item in section.value]
    return {item.name.lstrip("*") for item in items if item.description}


def is_a_library_s_hook(cls, name):
    """Such as Lightning's `training_step`, which its own manual describes."""
    if name in ("get_params", "set_params"):
        return True
    libraries = [parent for parent in cls.__mro__ if parent.__module__.startswith(("lightning", "torch", "pydantic"))]
    return any(name in vars(parent) for parent in libraries)


def public_definitions(reference):
    for name in [*reference.public_names(), *reference.RETURNED_CLASSES]:
        definition, itself = reference.source_of(name), pydoc.locate(name)
        yield name, definition
        if inspect.isclass(itself):
            fields = getattr(itself, "model_fields", getattr(itself, "__dataclass_fields__", {}))
            listed = described(definition, ("parameters", "attributes"))
            for key in {*vars(itself), *fields} & set(definition.members) - listed:
                if not key.startswith("_") and not is_a_library_s_hook(itself, key):
                    yield f"{name}.{key}", definition.members[key]


def test_every_public_name_has_a_docstring(reference):
    definitions = dict(public_definitions(reference))
    assert {"eegda.load", "eegda.Decoder.predict", "eegda.deep.Siamese", "eegda.Trials.select"} < set(definitions)
    assert sorted(name for name, definition in definitions.items() if not definition.docstring) == []


def test_every_parameter_is_described_and_every_description_has_its_parameter(reference):
    wrong = {}
    for name, definition in public_definitions(reference):
        taken = {parameter.name for parameter in reference.parameters_of(definition)}
        listed = described(definition, ("parameters",))
        # The fields of a data class are its attributes too.
        attributes = {key for key, member in definition.members.items() if member.is_attribute and member.docstring}
        missing = taken - listed - attributes - described(definition, ("attributes",))
        stale = listed - taken if taken else set()
        if missing or stale:
            wrong[name] = sorted(missing | stale)
    assert wrong == {}


def test_every_option_has_a_help_text(reference):
    options = [(name, option) for name, command in reference.commands().items() for option in command.params]
    assert len(options) > 100
    assert [(name, option.name) for name, option in options if (option.help or "[").startswith("[")] == []


def test_every_setting_has_a_docstring(reference):
    settings = [(model, key) for model in reference.setting_headings() for key in model.model_fields]
    assert len(settings) > 100
    assert [f"{model.__name__}.{key}" for model, key in settings if not reference.meaning_of(model, key)] == []


def test_the_pages_say_what_the_code_says(reference):
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run `make docs`"
