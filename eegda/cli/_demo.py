import itertools
from pathlib import Path
from typing import Annotated

import typer

from eegda.cli._options import Overwrite

_DATA = "simulated:subjects=16,sessions=1,runs=4"
_METHOD = "ea-shallow"
_SOURCES, _TARGETS = "1-10", [f"sim{number}" for number in range(11, 17)]


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results. [default: a new runs/demo folder]")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Pretrain, fine-tune and predict on simulated data, in under a minute."""
    import numpy as np

    from eegda import api
    from eegda._support.console import announce_tensorboard, percent, progress, table
    from eegda._support.files import check_output
    from eegda.cli._folders import decoder_paths
    from eegda.config import MethodConfig, RunConfig
    from eegda.decoder import predict_subjects
    from eegda.methods import method_for
    from eegda.pretraining import check_can_train

    candidates = (Path("runs", f"demo-{n}" if n > 1 else "demo") for n in itertools.count(1))
    out = out or next(folder for folder in candidates if not folder.exists())
    paths = decoder_paths(f"{out / 'tuned'}/", _TARGETS, overwrite)
    base_path, csv_path, logs = out / "base.safetensors", out / "predictions.csv", out / "logs"
    for path in (base_path, csv_path):
        check_output(path, overwrite)

    check_can_train(method_for(MethodConfig.parse(_METHOD)), RunConfig())
    trials = api.load(_DATA)
    announce_tensorboard(str(logs))
    base = api.pretrain(trials.select(subjects=_SOURCES), _METHOD, epochs=15, log_dir=logs)
    base.save(base_path, overwrite=overwrite)

    tuned, scores = {}, {}
    with progress("Fine-tuning subjects", len(_TARGETS)) as advance:
        for subject in _TARGETS:
            calibration, test = trials.select(subjects=[subject], runs=1), trials.select(subjects=[subject], runs="2-4")
            tuned[subject] = api.finetune(base, calibration, settings={"check_folds": 0}, log_dir=logs)
            tuned[subject].save(paths[subject], overwrite=overwrite)
            guesses = base.predict(test, adapt="none"), base.predict(test), tuned[subject].predict(test)
            scores[subject] = [np.mean(guess == test.labels) for guess in guesses]
            advance(subject)
    predict_subjects(tuned, trials.select(subjects=_TARGETS, runs="2-4"), "auto", RunConfig()).write(
        csv_path, overwrite
    )

    scores["mean"] = list(np.mean(list(scores.values()), axis=0))
    print(f"\nSimulated data. Accuracy of {_METHOD} on {len(test)} held-out trials of each new subject:\n")
    header = ["subject", "before", "aligned, no labels", f"after fine-tuning on {len(calibration)} trials"]
    print(table(header, [[name, *map(percent, row)] for name, row in scores.items()]))
    print(f"\nWrote the decoders and predictions.csv to {out}")
