from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, TRAINING, DataArgument, Overwrite, taking


@taking(DATA | TRAINING)
def pretrain(
    data: DataArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The decoder to write, such as base.safetensors.")],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="[ea-|ps-](eegnet|shallow|deep4). [default: ea-eegnet]")
    ] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Train a subject-independent base. After a kill, the same command resumes it."""
    from eegda._support.files import check_output
    from eegda.cli._settings import announce_tensorboard, gather_settings
    from eegda.readers._loading import load_trials

    settings = gather_settings(flags)
    config = settings.method.renamed(method)
    config = config.updated(training=config.training.updated(epochs=flags["epochs"]))
    check_output(out, overwrite)

    from eegda.deep._runtime import resolve_device

    resolve_device(settings.device)
    source = load_trials(data, settings.data)

    from eegda.methods import _pretrain

    announce_tensorboard(settings.log_dir)
    _pretrain.pretrain(source, config, settings.run).save(out, overwrite=overwrite)
    print(f"Wrote {out}")
