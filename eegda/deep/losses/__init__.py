"""Losses for adaptation without labels.

The loss NAME lives in `_NAME.py`, which defines `make_term(n_classes, n_features)`. That returns a callable from
`Outputs` to a scalar. Nothing else needs to know of it.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from eegda.errors import EegdaError


@dataclass(frozen=True)
class Outputs:
    """One step's two forward passes. Features are the flattened input of `final_layer`."""

    source_features: Tensor
    source_logits: Tensor
    y: Tensor
    target_features: Tensor
    target_logits: Tensor


Term = Callable[[Outputs], Tensor]


def _make_term(name: str, n_classes: int, n_features: int) -> Term:
    module, _, factory = name.partition(":") if ":" in name else (f"{__name__}._{name}", "", "make_term")
    try:
        make = getattr(importlib.import_module(module), factory)
    except (ImportError, AttributeError, ValueError) as error:
        raise EegdaError(
            f"Cannot import the loss '{name}': {error}. Install it, or add its folder to PYTHONPATH."
        ) from error
    return make(n_classes, n_features)
