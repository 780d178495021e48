from typing import Annotated, Any

import typer

from eegda.cli._interrupts import polite_interrupts
from eegda.cli._options import DATA, SELECTION, DataArgument, Local, check_positive, taking

_READING = "pattern", "task", "markers", "stream", "channel_names", "montage", "sfreq", "unit", "cue_delay"


@taking(SELECTION | {name: DATA[name] for name in _READING})
def replay(
    data: DataArgument,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="Of the EEG stream. The markers get NAME-markers.")
    ] = "eegda-replay",
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    wait: Annotated[bool, typer.Option(help="Start only when something listens.")] = True,
    local: Local = False,
    **flags: Any,
) -> None:
    """Play recordings and their markers as LSL streams, one after another."""
    from eegda.errors import EegdaError
    from eegda.live import Replay, load_lsl
    from eegda.readers import DataConfig, selected_recordings

    check_positive(speed=speed)
    if not name:
        raise EegdaError("--name must not be empty.")
    lsl, recordings = load_lsl(local), list(selected_recordings(data, DataConfig().updated(**flags), []))
    with polite_interrupts() as is_stopped:
        Replay(lsl, name, speed, is_stopped).play(recordings, wait)
