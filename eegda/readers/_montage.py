"""Naming a recording's channels: by `--channel-names`, without their common reference, and by `--montage`."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from eegda._support.checks import check_choice, listing
from eegda._support.files import file_digest
from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers._config import DataConfig
from eegda.readers._electrodes import coordinate_file, read_positions
from eegda.readers._recording import Signal
from eegda.readers.formats._common import eeg_rows
from eegda.signal import (
    channel_key,
    clean_name,
    electrode_names,
    has_cap_labels,
    is_cap_label,
    montage_positions,
    nearest_names,
    without_reference,
)

# An amplifier's spare inputs and its common mode. Where no channel has an electrode's name, X1 may well be EEG.
_SPARE_INPUT = re.compile(r"(?i)X\d{1,2}(\W.*)?|CM|E|PG[12]")
_BIOSEMI_BUNDLE = 32


def named(signal: Signal, path: Path, config: DataConfig) -> Signal:
    if config.channel_names:
        signal = _with_names(signal, path, config.channel_names)
    signal = _renamed(signal, without_reference(signal.channels))
    if sum(map(bool, electrode_names(signal.channels))) > 1:
        is_spare = [_SPARE_INPUT.fullmatch(clean_name(name)) for name in signal.channels]
        signal = signal.picked([row for row, spare in enumerate(is_spare) if not spare])
    if config.montage:
        names, positions = placed(signal.channels, config.montage, str(path))
        return replace(_renamed(signal, names), positions=positions)
    if has_cap_labels(signal.channels) and signal.positions is None:
        notice = (
            f"has cap labels ({listing(signal.channels, 3)}), which say nothing of where the electrodes are; "
            "give --montage or --channel-names"
        )
        return replace(signal, notices=[*signal.notices, notice])
    return signal


def _renamed(signal: Signal, names: list[str]) -> Signal:
    marked_bad = [new for old, new in zip(signal.channels, names, strict=True) if old in signal.marked_bad]
    return replace(signal, channels=names, marked_bad=marked_bad)


def _with_names(signal: Signal, path: Path, names: list[str]) -> Signal:
    own, has_electrodes = signal.channels, any(electrode_names(signal.channels))
    if len(names) == len(own):
        is_changed = has_electrodes and list(map(channel_key, own)) != list(map(channel_key, names))
        notices = [f"calls its channels {listing(own, 4)}; renamed by --channel-names"] if is_changed else []
        rows, _ = eeg_rows(path, names)
        return replace(_renamed(signal, list(names)), positions=None, notices=signal.notices + notices).picked(rows)
    if set(own) <= set(names):  # The reader has used them for all of a table's columns.
        return signal
    if has_electrodes:  # as when other files of the same command need the names
        notice = f"keeps its own {len(own)} channel names, as --channel-names has {len(names)}"
        return replace(signal, notices=[*signal.notices, notice])
    raise EegdaError(f"--channel-names has {len(names)} names, but {path} has {len(own)} EEG channels: {listing(own)}.")


def placed(channels: list[str], montage: str, where: str) -> tuple[list[str], np.ndarray]:
    """The channels' names, with 10-05 names for those that lie on such a position, and their positions."""
    places, nowhere = _places(montage, montage_version(montage)), np.full(3, np.nan)
    own = electrode_names(channels)
    keys = _keys_in(places, channels)
    if keys is None and 2 * sum(map(bool, own)) > len(own):
        return channels, np.full((len(channels), 3), np.nan)
    if keys is None:
        raise EegdaError(
            f"--montage {montage} has the {len(places)} channels {listing(places, 4)}, which do not fit the "
            f"{len(channels)} of {where}: {listing(channels, 4)}. Give another, or its names with --channel-names."
        )
    positions = np.array([places.get(key, nowhere) for key in keys])
    # A 10-05 name in the recording or in the montage says more than the position does.
    in_montage = dict(zip(places, electrode_names(list(places)), strict=True))
    names = [name or in_montage.get(key, "") for name, key in zip(own, keys, strict=True)]
    is_named = np.array([bool(name) for name in names])
    nearest = nearest_names(np.where(is_named[:, None], np.nan, positions), taken=names)
    # A label that is left over must not pass for a 10-05 name, as BioSemi's C3 would.
    labels = [f"cap-{label}" if is_cap_label(label) else label for label in channels]
    positions[is_named] = np.nan
    return [names[row] or nearest.get(row) or label for row, label in enumerate(labels)], positions


def montage_version(montage: str | None) -> str | None:
    """Changes when the positions do."""
    if not montage or not (path := Path(montage).expanduser()).is_file():
        return montage
    return " ".join(file_digest(file) for file in (path, coordinate_file(path)) if file)


def _keys_in(places: dict[str, np.ndarray], channels: list[str]) -> list[str] | None:
    """The montage's name of each channel: by name, else by socket or number, else in order."""
    names, by_key = list(places), {channel_key(name): name for name in places}
    keys = [by_key.get(channel_key(name), "") for name in channels]
    if has_cap_labels(channels) == has_cap_labels(names) and 2 * sum(map(bool, keys)) > len(keys):
        return keys
    if 2 * sum(map(bool, electrode_names(channels))) > len(channels):
        return None
    numbers = [_number(name) for name in channels]
    # EGI's montages end with the reference, which a file may leave out.
    if len(names) - len(channels) in (0, 1):
        is_permuted = sorted(numbers) == list(range(1, len(channels) + 1))
        return [names[number - 1] for number in numbers] if is_permuted else names[: len(channels)]
    is_part = (
        all(map(is_cap_label, channels)) and not has_cap_labels(names) and len(names) / 2 < max(numbers) <= len(names)
    )
    return [names[number - 1] for number in numbers] if is_part and min(numbers) > 0 else None


def _number(label: str) -> int:
    """BioSemi's B3 is socket 35; `EEG 036` and `Ch36` are 36."""
    if not (found := re.search(r"\d{1,4}$", label.strip())):
        return 0
    is_socket = is_cap_label(label) and label.upper()[0] in "ABCD"
    return int(found[0]) + is_socket * _BIOSEMI_BUNDLE * (ord(label.upper()[0]) - ord("A"))


@lru_cache(maxsize=4)
def _places(montage: str, version: str) -> dict[str, np.ndarray]:
    if (path := Path(montage).expanduser()).is_file():
        return read_positions(path)
    with quiet():
        import mne

        built_in = [*mne.channels.get_builtin_montages(), "standard_1005", "standard_1020"]
        name = check_choice("--montage, unless it is a file,", montage, built_in)
        return montage_positions(mne.channels.make_standard_montage(name.replace("standard", "colin27")))
