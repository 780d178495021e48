from pathlib import Path
from typing import Annotated

import typer

from eegda.cli._options import DecoderArgument, Overwrite


def export(
    decoder: DecoderArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write, such as model.onnx.")],
    adapt: Annotated[
        str,
        typer.Option(
            metavar="none|online",
            help="With online, the graph takes one trial and a state, and follows the day as predict does.",
        ),
    ] = "none",
    overwrite: Overwrite = False,
) -> None:
    """Write a deep decoder's scaling, alignment and members as one ONNX graph, checked with ONNX Runtime."""
    from eegda._support.files import check_output
    from eegda.api import load_decoder

    model = load_decoder(decoder)
    check_output(out, overwrite)
    from eegda.decoder import export_onnx

    difference = export_onnx(model, out, overwrite, adapt)
    print(f"Wrote {out}. ONNX Runtime agrees with the decoder to {max(difference, 1e-9):.0e}.")
