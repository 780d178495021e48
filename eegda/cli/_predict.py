from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import COMPUTE, DATA, DataArgument, Overwrite, taking


@taking(DATA | COMPUTE)
def predict(
    decoder: Annotated[Path, typer.Argument(metavar="DECODER", help="A decoder, or a folder with one per subject.")],
    data: DataArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    adapt: Annotated[
        str,
        typer.Option(
            metavar="auto|none|offline",
            help="offline aligns each session by its own unlabelled trials; none uses the stored state; "
            "auto is offline for a base and none for a calibrated decoder.",
        ),
    ] = "auto",
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Write each trial's class probabilities, and score those that have labels."""
    from eegda._support.files import check_output
    from eegda.cli._folders import decoders_for
    from eegda.cli._settings import gather_settings
    from eegda.cli._tables import accuracy_table
    from eegda.methods._loading import load_for
    from eegda.methods._predictions import predict_subjects

    settings = gather_settings(flags)
    check_output(out, overwrite)
    decoders = decoders_for(decoder, data, settings.data)
    trials = load_for(next(iter(decoders.values())), data, settings.data)
    predictions = predict_subjects(decoders, trials, adapt, settings.run)
    predictions.write(out, overwrite)
    print(accuracy_table(predictions))
    print(f"Wrote {out}")
