import json
from pathlib import Path
from typing import Annotated, Any

import typer

from eegda.cli._options import DATA, taking


@taking(DATA)
def inspect(
    data: Annotated[list[str], typer.Argument(metavar="DATA...|DECODER", help="Recordings, or one decoder file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    **flags: Any,
) -> None:
    """Show what is in recordings or in a decoder."""
    from eegda.cli._descriptions import describe_decoder, describe_survey
    from eegda.readers import READING_OPTIONS, DataConfig, load_trials, survey

    if len(data) == 1 and _is_decoder(data[0]):
        from eegda.api import load_decoder

        decoder = load_decoder(data[0])
        print(json.dumps(decoder.info(), indent=2) if as_json else describe_decoder(decoder))
        return
    config = DataConfig().updated(**flags)
    found = survey(data, config)
    if config.model_fields_set - {"subjects", "sessions", "runs", *READING_OPTIONS}:
        trials = load_trials(data, config)
        found["trials"] = {name: int((trials.labels == name).sum()) for name in trials.classes}
    print(json.dumps(found, indent=2) if as_json else describe_survey(found))


def _is_decoder(name: str) -> bool:
    path = Path(name)
    if not path.is_file():
        from eegda.stored import decoder_path  # which knows the names of the released bases

        return decoder_path(name).suffix == ".safetensors"
    with path.open("rb") as file:
        return path.suffix == ".safetensors" or file.read(22)[8:] == b'{"__metadata__'
