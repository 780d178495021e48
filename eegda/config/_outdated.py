"""Settings of earlier releases, as today's. Configs and decoders that hold them go on working."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from eegda._support.console import log
from eegda.errors import EegdaError

# What the name `recommended` gave the two linear members that the covariance member has replaced.
_RECOMMENDED_SHARES = {"tangent_share": 0.5, "bands_share": 0.3}
_TANGENT_VARIANCE = 4.0
_EVEN_DECAY = 1e6  # seconds; what a tangent_decay of null stood for


def without_outdated_settings(method: dict[str, Any], named: Mapping[str, Any]) -> dict[str, Any]:
    """`named` is what the method's name stands for, if that is to fill in what `method` leaves out."""
    updates: dict[str, Callable[[Any], Any]] = {
        "ensemble": partial(_todays_ensemble, named=named.get("ensemble", {})),
        "finetune": todays_finetune,
        "adapt": todays_adapt,
    }
    ensemble, adapt = method.get("ensemble"), method.get("adapt", {})
    if isinstance(ensemble, Mapping) and ensemble.get("bands_share") == 0 and isinstance(adapt, Mapping) and named:
        method = method | {"adapt": {"self_training": False, **adapt}}  # It needed the filter-bank member.
    return method | {key: update(method[key]) for key, update in updates.items() if key in method}


def _todays_ensemble(block: Any, named: Mapping[str, Any]) -> Any:
    if not isinstance(block, Mapping):
        return block
    block = dict(block)
    if block.keys() & _RECOMMENDED_SHARES.keys():
        left_to_networks = 1.0
        for name, usual in _RECOMMENDED_SHARES.items():
            share = block.pop(name, usual if "covariance_share" in named else 0)
            if not isinstance(share, int | float) or not 0 <= share <= 1:
                raise EegdaError(f"ensemble.{name} must be a number from 0 to 1; got {share!r}.")
            left_to_networks *= 1 - share
        block["covariance_share"] = round(1 - left_to_networks, 6)
    if "tangent_decay" in block:
        block["covariance_decay"] = _EVEN_DECAY if (decay := block.pop("tangent_decay")) is None else decay
    return block


def todays_finetune(block: Any) -> Any:
    if not isinstance(block, Mapping):
        return block
    block = dict(block)
    if block.pop("tangent_variance", _TANGENT_VARIANCE) != _TANGENT_VARIANCE:
        log.warning("finetune.tangent_variance has no effect: the calibration trials set how far the decoder moves.")
    return block


def todays_adapt(block: Any) -> Any:
    """Self-training was a rule, so a list of rules without it turns it off."""
    rules = block.get("rules") if isinstance(block, Mapping) else None
    if isinstance(rules, list) and "self-training" in rules:
        return {**block, "self_training": True, "rules": [rule for rule in rules if rule != "self-training"]}
    return {"self_training": False, **block} if isinstance(rules, list) else block
