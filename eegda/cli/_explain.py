from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, DataArgument, Overwrite, option, taking

_Base = option(Path, "DECODER", "The decoder before calibration. [default: DECODER's own base, if known]")
_Figures = option(Path, "DIR", "Also save each figure there, as a PDF file.")


@taking(DATA | {"config": option(Path, "FILE", "YAML settings. Flags override it.")})
def explain(
    decoder: Annotated[
        Path, typer.Argument(metavar="DECODER", help="A decoder, a folder with one per subject, or a released base.")
    ],
    data: DataArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML page to write.")],
    base: _Base = None,  # type: ignore[valid-type]
    figures: _Figures = None,  # type: ignore[valid-type]
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Show what one person's brain did, what the decoder learnt, and why the score is what it is."""
    from eegda._support.files import check_output
    from eegda.cli._folders import decoders_for
    from eegda.config import TrainingSettings
    from eegda.explanation import check_one_subject, explain_data, figure_paths

    config = TrainingSettings.read(flags.get("config")).with_flags(flags).data
    check_output(out, overwrite)
    if figures:
        for path in figure_paths(figures).values():
            check_output(path, overwrite)
    decoders = decoders_for(decoder, data, config)
    check_one_subject(list(decoders))
    explanation = explain_data(next(iter(decoders.values())), data, config, base)
    explanation.save(out, figures=figures, overwrite=overwrite)
    print(f"{explanation}\nWrote {out}")
