"""Names and extras that are imported on first use, which keeps `import eegda` and `eegda --help` free of torch."""

import importlib
from collections.abc import Callable
from typing import Any

from eegda._support.console import quiet
from eegda.errors import EegdaError


def import_extra(module: str, extra: str) -> Any:
    try:
        with quiet():
            return importlib.import_module(module)
    except ImportError as error:
        raise EegdaError(
            f"This needs the extra '{extra}' ({error}). Install it with: pip install 'eegda[{extra}]' "
            f"(in a clone: pip install '.[{extra}]')"
        ) from error


def lazy_attributes(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in its home module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name]), name)

    return find
