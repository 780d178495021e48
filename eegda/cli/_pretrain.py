from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, TRAINING, Overwrite, option, taking


@taking(DATA | TRAINING | {"devices": option(int, "N", "GPUs or CPU processes that share each batch. [default: 1]")})
def pretrain(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The decoder to write, such as base.safetensors.")],
    data: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DATA...]", help="Files, folders or globs, moabb:NAME, simulated, or a YAML config with sources."
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Such as shallow, ea-deep4 or ea-rcsp-war. [default: recommended]"),
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="RECORDING", help="Train on the EEG channels of this recording.")
    ] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Train a subject-independent base. After a kill, the same command resumes it."""
    from eegda._support.console import announce_tensorboard
    from eegda._support.files import check_output
    from eegda.config import TrainingSettings
    from eegda.decoder import Decoder, load_like
    from eegda.methods import method_for
    from eegda.pretraining import check_can_train, load_sources, pretrain_base
    from eegda.readers import DataConfig, cap_of, load_trials

    if data and len(data) == 1 and data[0].lower().endswith((".yaml", ".yml")) and not flags["config"]:
        flags["config"], data = Path(data[0]), None
    settings = TrainingSettings.read(flags["config"]).with_flags(flags)
    settings.check_one_origin(has_data=bool(data))
    chosen = method_for(settings.method.renamed(method).with_epochs(flags["epochs"]))
    check_output(out, overwrite)
    check_can_train(chosen, settings.run)
    within = None
    if data:
        sources = [load_like(like, data, settings.data) if like else load_trials(data, settings.data)]
    else:
        within = cap_of(like, DataConfig())[0] if like else None
        sources = load_sources(settings)
    announce_tensorboard(settings.log_dir if chosen.trains_networks or chosen.config.search else None)
    Decoder(pretrain_base(chosen, sources, settings.run, within)).save(out, overwrite=overwrite)
    print(f"Wrote {out}")
