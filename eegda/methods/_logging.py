"""What fine-tuning writes for TensorBoard."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from eegda import deep
from eegda.config import MethodConfig, RunConfig
from eegda.patterns import PatternImages
from eegda.signal import AlignmentConfig, align_domains
from eegda.stored import FinetuneCheck
from eegda.trials import Trials


def has_tensorboard() -> bool:
    return find_spec("tensorboard") is not None


def log_patterns(folder: "deep.RunFolder", trials: Trials, config: AlignmentConfig, stages: list[np.ndarray]) -> None:
    """Activation patterns from the logits for `trials` before and after calibration, as steps 0 and 1."""
    images = PatternImages(trials, align_domains(trials, config)[0].take(slice(None)))
    for step, logits in enumerate(stages):
        for tag, image in images.of(logits).items():
            folder.log_image(f"readout/{tag}", image, step)


@contextmanager
def calibration_log(
    method: MethodConfig,
    trials: Trials,
    run: RunConfig,
    check: FinetuneCheck | None,
    confusion: np.ndarray | None,
    details: Mapping[str, Any],
) -> Iterator["deep.RunFolder | None"]:
    """The folder for the final training. The check, and the `details` of that training, are logged at the end."""
    if run.log_dir is None or not has_tensorboard():
        yield None
        return
    config, subject = method.finetune, str(trials.subjects[0])
    what = f"scheme{config.scheme}" if config.scheme else "personal"
    with deep.claim_run_folder(run.log_dir, f"{method.name}-{what}-{subject}") as folder:
        assert folder is not None
        yield folder
        about = {"seed": run.seed, "subject": subject} | ({"engine": details["engine"]} if details else {})
        settings = {"method": method.base_settings() | {"finetune": config.model_dump()}, **about}
        scores = {f"check/{name}": value for name, value in (check or ()) if isinstance(value, float)}
        folder.log_summary(settings, scores, config.epochs)
        if confusion is not None:
            folder.log_confusion("check/confusion", confusion, trials.classes, config.epochs)
