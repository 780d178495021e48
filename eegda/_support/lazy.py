"""Importing what may not be installed: an extra, what the light install leaves out, or a part that a config names."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from eegda._support.quiet import quiet
from eegda.errors import EegdaError

# By the name of the module. light/pyproject.toml leaves these out.
FULL_INSTALL_ONLY = {
    "braindecode": "braindecode",
    "lightning": "Lightning",
    "moabb": "MOABB",
    "tensorboard": "TensorBoard",
    "torch": "PyTorch",
    "torchaudio": "torchaudio",
    "torchmetrics": "torchmetrics",
}


class MissingPackage(EegdaError, ModuleNotFoundError):
    """Code that falls back on an ImportError goes on working."""


@contextmanager
def naming_what_to_install() -> Iterator[None]:
    """Turn the failed import of a package that the light install lacks into advice. It is also a decorator."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = FULL_INSTALL_ONLY.get((error.name or "").partition(".")[0])
        if package is None:
            raise
        raise MissingPackage(
            f"This needs {package}, which the light install leaves out. Install all of eegda with 'pip install .' in a "
            "clone, or from its git URL without '#subdirectory=light'."
        ) from None


def attach_training_stub(package: str, file: str) -> Callable[[str], Any]:
    """The `__getattr__` of a lazy package whose modules need the full install."""
    import lazy_loader

    return naming_what_to_install()(lazy_loader.attach_stub(package, file)[0])


def import_extra(module: str, extra: str) -> Any:
    try:
        with quiet():
            return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackage(
            f"This needs the extra '{extra}' ({error}). Install it with: pip install 'eegda[{extra}]' "
            f"(in a clone: pip install '.[{extra}]')"
        ) from error


def import_part(package: str, name: str, factory: str, what: str) -> Any:
    """`factory` of the built-in module `_NAME` of `package`, or what a user's `module:attribute` names."""
    module, _, attribute = name.partition(":") if ":" in name else (f"{package}._{name}", "", factory)
    try:
        with naming_what_to_install():
            return getattr(importlib.import_module(module), attribute)
    except MissingPackage:
        raise
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise EegdaError(
            f"Cannot import the {what} '{name}': {error}. Install it, or add its folder to PYTHONPATH."
        ) from error
