"""Loading data as a decoder needs it, or for the channels of another recording."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.decoder._decoder import Decoder, stored_of
from eegda.errors import EegdaError
from eegda.methods import method_for
from eegda.readers import Cap, Data, DataConfig, DecoderNeeds, cap_of, for_other_lab, load_by_cap, load_trials
from eegda.signal import MissingChannels, channel_key, match_channels
from eegda.stored import suggesting_a_base
from eegda.trials import Preprocessing, Trials, signal_settings


def preprocessing_of(decoder: Decoder) -> Preprocessing:
    if (preprocessing := decoder.preprocessing) is None:
        raise EegdaError(
            "This decoder was trained on trials made outside eegda, so it does not know how to filter and cut a "
            "recording. Prepare trials the same way in Python, or pretrain on Trials(..., preprocessing=...)."
        )
    # A marker that spells a class needs no mapping.
    return preprocessing.updated(events={name: name for name in decoder.classes} | preprocessing.events)


def load_for(decoder: Decoder, data: Data, config: DataConfig) -> Trials:
    """`config` chooses the recordings, and may rename the events and leave channels out. The rest is the decoder's."""
    with suggesting_a_base():
        return load_trials(data, _fixed_by(decoder, config), _needs(lambda _: decoder, decoder, config))


def load_each_cap(decoders: Decoder | Mapping[str, Decoder], data: Data, config: DataConfig) -> list[Trials]:
    """As `load_for`, but each subject keeps their own cap, so there is one `Trials` for each cap.

    The subjects may have a decoder each, if those differ only in their channels and what they have learnt.
    """
    if isinstance(decoders, Decoder):
        first, needs = decoders, _needs(lambda _: decoders, decoders, config)
    else:
        first = next(iter(decoders.values()))
        needs = _needs(decoders.__getitem__, first, config)
    with suggesting_a_base():
        return load_by_cap(data, _fixed_by(first, config), needs)


def _fixed_by(decoder: Decoder, config: DataConfig) -> DataConfig:
    fixed: dict[str, Any] = signal_settings(preprocessing_of(decoder)) | {"resample": decoder.sfreq}
    for name in config.model_fields_set & set(fixed):
        given, own = getattr(config, name), fixed[name]
        if given == own or (given is None and name != "band"):
            continue
        remedy = "Leave it out."
        if name == "window":
            remedy += f" To start {given[0]:g} s after each marker, give --cue-delay {given[0] - own[0]:g}."
        raise EegdaError(f"The decoder fixes {name} at {own}; got {given}. {remedy}")
    return config.model_copy(update=fixed)


def _needs(decoder_of: Callable[[str], Decoder], first: Decoder, config: DataConfig) -> DecoderNeeds:
    @cache  # A notice about a cap is then given once.
    def channels(decoder: Decoder, cap: Cap) -> tuple[str, ...]:
        stored = stored_of(decoder)
        return method_for(stored.method).cap_channels(stored, partial(_chosen_cap, cap, config))

    return DecoderNeeds(preprocessing_of(first), lambda subject, cap: channels(decoder_of(subject), cap))


def _chosen_cap(cap: Cap, config: DataConfig) -> tuple[list[str], np.ndarray]:
    """The channels and their positions, as far as `config` chooses them."""
    rows = match_channels(config.channels, cap.names, "The data") if config.channels else range(len(cap.names))
    return [cap.names[row] for row in rows], cap.on_the_sphere()[list(rows)]


def load_like(recording: Data, data: Data, config: DataConfig) -> Trials:
    """`data` on the EEG channels of `recording`, as far as it has them."""
    if config.channels:
        raise EegdaError("--like chooses the channels, so leave --channels out.")
    reading = DataConfig.parse(config.model_dump(include={"channel_names", "montage", "sfreq", "unit", "stream"}))
    wanted, _ = cap_of(recording, reading)
    shared, config = wanted, for_other_lab(data, config)
    while True:
        try:
            trials = load_trials(data, config.updated(channels=shared))
        except MissingChannels as error:
            shared = [name for name in shared if channel_key(name) in set(map(channel_key, error.available))]
            if len(shared) < min(2, len(wanted)):
                raise EegdaError(
                    f"{recording} has the channels {listing(wanted, 70)}, of which DATA has {listing(shared)}. "
                    "If they are only numbered, give their 10-05 names with --channel-names."
                ) from None
        else:
            if left_out := [name for name in wanted if name not in shared]:
                log.warning(f"DATA lacks {listing(left_out)} of {recording}; the base uses the other {len(shared)}.")
            return trials
