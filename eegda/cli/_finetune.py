from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, TRAINING, BaseArgument, DataArgument, DecoderOutput, Overwrite, taking


@taking(DATA | TRAINING)
def finetune(
    base: BaseArgument,
    data: DataArgument,
    out: DecoderOutput,
    scheme: Annotated[
        int | None,
        typer.Option(
            metavar="1-5", help="1: last layer; 5: all. [default: 4; recommended tunes no network unless this is given]"
        ),
    ] = None,
    lr_scale: Annotated[
        float | None, typer.Option(metavar="X", help="Times the base's learning rate. [default: the base's]")
    ] = None,
    share: Annotated[
        float | None, typer.Option(metavar="X", help="Use the first share of the trials. [default: 1]")
    ] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Calibrate a base to each subject in DATA, or add a day to a personal decoder, and say whether that helped."""
    from eegda._support.console import announce_tensorboard
    from eegda._support.selection import natural_sorted
    from eegda.api import load_decoder
    from eegda.cli._folders import by_subject, calibrate_each, decoder_paths
    from eegda.cli._tables import check_table
    from eegda.config import TrainingSettings
    from eegda.decoder import load_each_cap, stored_of
    from eegda.methods import Target, method_for

    settings, decoder = TrainingSettings.read(flags["config"]).with_flags(flags), load_decoder(base)
    changes, jobs = settings.written_finetuning(flags["config"]), {}
    for trials in load_each_cap(decoder, data, settings.data):
        stored = stored_of(decoder, trials)
        method = method_for(stored.method).for_finetuning(
            changes, scheme=scheme, lr_scale=lr_scale, share=share, epochs=flags["epochs"]
        )
        calibrate = method.calibrator(stored, settings.run)
        for subject, own in by_subject(trials).items():
            jobs[subject] = calibrate, Target.labelled(stored, own, method.config.finetune.share)
    paths = decoder_paths(out, natural_sorted(jobs), overwrite)
    announce_tensorboard(settings.log_dir if method.trains_networks else None)
    print(check_table(calibrate_each(jobs, paths, overwrite), list(paths.values())))
