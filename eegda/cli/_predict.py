from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import COMPUTE, DATA, DataArgument, Learn, Overwrite, taking


@taking(DATA | COMPUTE)
def predict(
    decoder: Annotated[
        Path, typer.Argument(metavar="DECODER", help="A decoder, a folder with one per subject, or a released base.")
    ],
    data: DataArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    adapt: Annotated[
        str,
        typer.Option(
            metavar="auto|none|offline|session|online",
            help="Where alignment and statistics come from. offline: all of a run's trials, without labels. session: "
            "all of a session's, for one file per class. online: those up to the current one. none: the stored state. "
            "auto estimates offline what the method adapts.",
        ),
    ] = "auto",
    forgetting: Annotated[float, typer.Option(metavar="X", help="With online, the least weight of a new trial.")] = 0.0,
    learn: Learn = False,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Write each trial's class probabilities, and score those that have labels."""
    from eegda._support.files import check_output
    from eegda.cli._folders import decoders_for
    from eegda.cli._tables import accuracy_table
    from eegda.config import TrainingSettings
    from eegda.decoder import load_each_cap, predict_subjects, write_predictions

    settings = TrainingSettings.read(flags.get("config")).with_flags(flags)
    check_output(out, overwrite)
    decoders = decoders_for(decoder, data, settings.data)
    predictions = [
        predict_subjects(decoders, trials, adapt, settings.run, forgetting, learn)
        for trials in load_each_cap(decoders, data, settings.data)
    ]
    write_predictions(predictions, out, overwrite)
    print(accuracy_table(predictions))
    print(f"Wrote {out}")
