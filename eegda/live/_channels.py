"""From a source's columns to named EEG channels in µV."""

from collections.abc import Sequence

import numpy as np

from eegda._support.checks import listing
from eegda._support.console import log
from eegda.errors import EegdaError
from eegda.live._source import Description
from eegda.readers import MICROVOLTS_PER_UNIT, DataConfig, amplitudes, lsl_unit, placed, unit_correction
from eegda.signal import is_eeg_name, is_standard_name, match_channels

_SECONDS_TO_JUDGE_THE_UNIT = 0.5


class EegChannels:
    """Picks the EEG channels, or those `wanted`, in µV. Unless the unit is given, the first samples check it."""

    def __init__(
        self, stream: Description, config: DataConfig, where: str, wanted: Sequence[str] | None = None
    ) -> None:
        named = _eeg_names(stream, config.channel_names, where)
        rows, names = list(named), list(named.values())
        self.positions: np.ndarray | None
        names, self.positions = placed(names, config.montage, where) if config.montage else (names, None)
        self.names = list(wanted or names)
        self._rows = rows if self.names == names else [rows[at] for at in match_channels(self.names, names, where)]
        self._factors = np.array([_microvolts_per_step(stream, row, config.unit) for row in self._rows])[:, None]
        self._where, self._sfreq, self._is_settled = where, stream.sfreq, bool(config.unit)
        self._held, self._held_stamps = np.empty((len(self._rows), 0)), np.empty(0)

    def __call__(self, samples: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """µV of shape (n_chans, n_samples) with their stamps. Until the unit is checked, samples are held back."""
        picked = samples.T[self._rows].astype(float)
        if self._is_settled:
            return picked * self._factors, stamps
        picked, stamps = np.concatenate([self._held, picked], axis=1), np.concatenate([self._held_stamps, stamps])
        if len(stamps) < max(2, _SECONDS_TO_JUDGE_THE_UNIT * self._sfreq):
            self._held, self._held_stamps = picked, stamps
            return picked[:, :0], stamps[:0]
        self._held, self._held_stamps = picked[:, :0], stamps[:0]
        self._check_unit(picked * self._factors)
        return picked * self._factors, stamps

    def _check_unit(self, samples: np.ndarray) -> None:
        is_named = [is_standard_name(name) for name in self.names]
        samples = samples[is_named] if any(is_named) else samples  # The others may be sensors of any kind.
        if not amplitudes(samples, self._sfreq).any():
            return  # Flat or NaN so far; the next samples may tell.
        factor, notice = unit_correction(samples, self._sfreq)
        self._factors, self._is_settled = factor * self._factors, True
        if notice:
            log.warning(f"{self._where} {notice}.")


def _microvolts_per_step(stream: Description, row: int, given_unit: str | None) -> float:
    own_unit = lsl_unit(stream.units[row]) if stream.units else None
    scale = stream.scales[row] if stream.scales else 1.0
    return scale * MICROVOLTS_PER_UNIT[given_unit or own_unit or "uV"]


def _eeg_names(stream: Description, given: Sequence[str] | None, where: str) -> dict[int, str]:
    """The name of each row that holds EEG."""
    own = stream.channels or [""] * stream.n_chans
    rows = [row for row in _rows_typed_as_eeg(stream) if is_eeg_name(own[row])]
    if given and len(given) == stream.n_chans:
        names = {row: name for row, name in enumerate(given) if row in rows or is_standard_name(name)}
    elif given and len(given) == len(rows):
        names = dict(zip(rows, given, strict=True))
    elif given and len(given) < len(rows) and not stream.channels:
        log.warning(f"{where} has {stream.n_chans} channels. The first {len(given)} are named, and the rest left out.")
        names = dict(zip(rows, given, strict=False))
    elif given:
        raise EegdaError(f"{where} has {len(rows)} EEG channels, but --channel-names has {len(given)} names.")
    elif stream.channels:
        names = {row: own[row] for row in rows}
    else:
        raise EegdaError(
            f"{where} does not say where its electrodes are. Name all {len(rows)} with --channel-names in the order "
            "of its inputs, as in --channel-names C3,Cz,C4,... Channels after the last EEG channel need no name."
        )
    eeg = {row: name.strip() or f"Ch{row + 1}" for row, name in names.items() if is_eeg_name(name)}
    if not eeg:
        raise EegdaError(f"{where} has no EEG channel among {listing(given or own)}.")
    return eeg


def _rows_typed_as_eeg(stream: Description) -> list[int]:
    """Types count only if some channel is called EEG, since some programs have other words for it, such as ExG."""
    kinds = [kind.casefold() for kind in stream.kinds]
    if not any("eeg" in kind for kind in kinds):
        return list(range(stream.n_chans))
    return [row for row, kind in enumerate(kinds) if "eeg" in kind or not kind]
