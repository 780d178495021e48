from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, SOURCE, TRAINING, BaseArgument, DataArgument, DecoderOutput, Overwrite, taking


@taking(DATA | SOURCE | TRAINING)
def adapt(
    base: BaseArgument,
    data: DataArgument,
    out: DecoderOutput,
    using: Annotated[
        str | None,
        typer.Option(
            "--with",
            metavar="adabn|ttime|sdda|mcc|dann|coral",
            help="The adaptation to use. [default: the base's own, or else adabn]",
        ),
    ] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Adapt a base to each subject in DATA without labels. sdda, mcc, dann and coral need --source."""
    from eegda._support.console import announce_tensorboard, log, table
    from eegda._support.selection import natural_sorted
    from eegda.api import load_decoder
    from eegda.cli._folders import by_subject, calibrate_each, decoder_paths
    from eegda.config import TrainingSettings
    from eegda.decoder import Decoder, load_each_cap, load_for, stored_of
    from eegda.methods import Calibrator, Target, check_apart, method_for
    from eegda.readers import READING_OPTIONS, DataConfig, for_a_source

    settings, decoder = TrainingSettings.read(flags["config"]).with_flags(flags), load_decoder(base)
    changes = settings.method.adapt.model_dump(exclude_unset=True) if "method" in settings.model_fields_set else {}
    caps = [trials.without_labels() for trials in load_each_cap(decoder, data, settings.data)]
    paths = decoder_paths(out, natural_sorted([subject for trials in caps for subject in trials.subjects]), overwrite)
    chosen = {name: flags[f"source_{name}"] for name in ("subjects", "sessions", "runs", "events")}
    reading = DataConfig.parse(settings.data.model_dump(include=set(READING_OPTIONS))).updated(**chosen)

    jobs: dict[str, tuple[Calibrator, Target]] = {}
    for trials in caps:
        stored, source = stored_of(decoder, trials), None
        method = method_for(stored.method).for_adapting(using, changes, flags["epochs"])
        method.check_has_source(bool(flags["source"]))
        if method.needs_source_trials:
            source = load_for(Decoder(stored), flags["source"], for_a_source(flags["source"], reading))
            check_apart(source, trials)
        calibrate = method.calibrator(stored, settings.run, source)
        jobs |= {subject: (calibrate, Target.unlabelled(stored, own)) for subject, own in by_subject(trials).items()}
    if method.needs_source_trials:
        announce_tensorboard(settings.log_dir)
    elif flags["source"]:
        log.warning("This adaptation needs only the decoder, so --source is not used.")
    calibrate_each(jobs, paths, overwrite)
    rows = [[subject, len(jobs[subject][1].trials), path] for subject, path in paths.items()]
    print(table(["subject", "unlabelled trials", "wrote"], rows))
