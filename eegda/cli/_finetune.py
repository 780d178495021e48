from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, TRAINING, DataArgument, Overwrite, taking


@taking(DATA | TRAINING)
def finetune(
    base: Annotated[Path, typer.Argument(metavar="BASE", help="The decoder to start from.")],
    data: DataArgument,
    out: Annotated[str, typer.Option(metavar="PATH", help="A file; or a folder, which gets one decoder per subject.")],
    scheme: Annotated[int | None, typer.Option(metavar="1-5", help="1: last layer; 5: all. [default: 4]")] = None,
    lr_scale: Annotated[float | None, typer.Option(metavar="X", help="Times the base's learning rate.")] = None,
    share: Annotated[
        float | None, typer.Option(metavar="X", help="Use the first share of the trials. [default: 1]")
    ] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Calibrate a base to each subject in DATA, and say whether that helped."""
    from eegda._support.console import progress
    from eegda._support.selection import natural_sorted
    from eegda.api import load_decoder
    from eegda.cli._folders import decoder_paths
    from eegda.cli._settings import announce_tensorboard, gather_settings
    from eegda.cli._tables import check_table
    from eegda.methods._loading import load_for

    settings, decoder = gather_settings(flags), load_decoder(base)
    config = decoder._record.method.finetune.updated(**settings.method.finetune.model_dump(exclude_unset=True))
    config = config.updated(scheme=scheme, lr_scale=lr_scale, share=share, epochs=flags["epochs"])
    trials = load_for(decoder, data, settings.data)
    calibrations = {subject: trials[trials.subjects == subject] for subject in natural_sorted(trials.subjects)}
    paths = decoder_paths(out, list(calibrations), overwrite)

    from eegda.methods import _finetune

    for calibration in calibrations.values():  # Refuse before any subject's work is done.
        _finetune.calibration_trials(decoder, calibration, config.share)
    announce_tensorboard(settings.log_dir)
    tuned = []
    with progress("Fine-tuning subjects", len(calibrations)) as advance:
        for subject, calibration in calibrations.items():
            tuned.append(_finetune.finetune(decoder, calibration, config, settings.run))
            tuned[-1].save(paths[subject], overwrite=overwrite)
            advance(subject)
    print(check_table(tuned, list(paths.values())))
