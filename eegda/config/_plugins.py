"""What a method's own networks, losses and rules are made of, so that no stored result outlives an edit to them."""

import inspect
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from eegda._support.files import digest
from eegda._support.lazy import import_part
from eegda.config._method import MethodConfig
from eegda.config._search import keys_of

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib")]


def plugin_digests(method: MethodConfig, base_only: bool = False) -> list[str]:
    """A hash for each part that `method` names as `module:attribute`. `base_only` leaves out losses and rules."""
    parts = [("network", method.network.name)] if method.network else []
    searched = method.search.ranges if method.search else {}
    parts += [("network", str(name)) for name in searched.get("network.name", ())]
    if not base_only:
        parts += [("loss", name) for name in method.adapt.losses | method.adapt.grid]
        parts += [("rule", name) for name in method.adapt.rules]
        parts += [("loss", keys_of(path)[-1]) for path in searched if path.startswith("adapt.losses.")]
    return [_digest_of(name, what) for what, name in parts if ":" in name]


def _digest_of(name: str, what: str) -> str:
    """The files and the loaded code both count: an edit in a session parts them, and a notebook has no file."""
    import_part("", name, "", what)
    modules = _own_modules(sys.modules[name.partition(":")[0]])
    return digest(*(part for module in modules for part in (_file_content(module), _loaded_code(module))))


def _own_modules(first: ModuleType) -> list[ModuleType]:
    """`first`, and what it imports at its top from its own package or from outside the installed libraries."""
    package, found = first.__name__.partition(".")[0], [first]
    for module in found:
        for value in list(vars(module).values()):
            is_definition = inspect.isclass(value) or inspect.isfunction(value)
            home = sys.modules.get(value.__module__) if is_definition else value
            if isinstance(home, ModuleType) and home not in found and _is_users(home, package):
                found.append(home)
    return sorted(found, key=lambda module: module.__name__)


def _is_users(module: ModuleType, package: str) -> bool:
    top, file = module.__name__.partition(".")[0], vars(module).get("__file__")
    if top == "eegda" or not file:
        return False
    is_installed = "site-packages" in Path(file).parts or any(map(Path(file).is_relative_to, _INSTALLED))
    return top == package or not (is_installed or _lies_among_libraries(Path(file), top))


def _lies_among_libraries(file: Path, top: str) -> bool:
    """As after `pip install --target`, or with a cluster's modules on PYTHONPATH."""
    return any(any(path.parent.glob("*.dist-info")) for path in (file, *file.parents) if path.stem == top)


def _file_content(module: ModuleType) -> bytes:
    file = Path(vars(module).get("__file__") or "")
    return file.read_bytes() if file.is_file() else b""


def _loaded_code(module: ModuleType) -> str:
    """Its definitions, and those of its plain constants that they name."""
    definitions = repr(list(_definitions(module)))
    constants = {
        name: _plain(value)
        for name, value in sorted(vars(module).items())
        if isinstance(value, int | float | str | tuple) and not name.startswith("__") and repr(name) in definitions
    }
    return definitions + repr(constants)


def _definitions(owner: ModuleType | type) -> Iterator[object]:
    home = owner.__name__ if isinstance(owner, ModuleType) else owner.__module__
    for name, value in sorted(vars(owner).items()):
        value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
        if isinstance(value, FunctionType) and value.__module__ == home:
            function = inspect.unwrap(value)
            yield name, _plain((function.__code__, function.__defaults__, function.__kwdefaults__))
        elif isinstance(value, type) and value.__module__ == home and value.__qualname__ == _inside(owner, name):
            yield name, list(_definitions(value))
        elif isinstance(owner, type) and not name.startswith("_"):
            yield name, _plain(value)


def _inside(owner: ModuleType | type, name: str) -> str:
    return name if isinstance(owner, ModuleType) else f"{owner.__qualname__}.{name}"


def _plain(value: Any) -> object:
    """Without addresses, line numbers and the order of sets, which change from run to run."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts)
    if isinstance(value, dict):
        return _plain(tuple(value.items()))
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float | str | bytes | None) else getattr(value, "__qualname__", "")
