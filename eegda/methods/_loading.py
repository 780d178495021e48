"""Loading data as a decoder needs it."""

from typing import Any

from eegda.errors import EegdaError
from eegda.methods._decoder import Decoder
from eegda.readers._catalogue import Data
from eegda.readers._config import DataConfig
from eegda.readers._loading import load_trials
from eegda.signal._channels import channel_key
from eegda.trials import Trials


def load_for(decoder: Decoder, data: Data, config: DataConfig) -> Trials:
    """`config` chooses the recordings and may rename the events. The rest comes from the decoder."""
    preprocessing = decoder.preprocessing
    if preprocessing is None:
        raise EegdaError(
            "This decoder was trained on trials made outside eegda, so it does not know how to filter and cut a "
            "recording. Prepare trials the same way in Python, or pretrain on Trials(..., preprocessing=...)."
        )
    fixed: dict[str, Any] = preprocessing._signal_settings()
    fixed |= {"resample": decoder.sfreq, "channels": list(decoder.channels)}
    for name in config.model_fields_set & set(fixed):
        given, own = getattr(config, name), fixed[name]
        if name == "channels" and given:
            given, own = sorted(map(channel_key, given)), sorted(map(channel_key, own))
        if given != own and (given is not None or name == "band"):
            raise EegdaError(f"The decoder fixes {name} at {fixed[name]}; got {getattr(config, name)}. Leave it out.")

    # A marker that spells a class needs no mapping.
    events = {name: name for name in decoder.classes} | preprocessing.events
    return load_trials(data, config.model_copy(update=fixed), preprocessing.updated(events=events))
