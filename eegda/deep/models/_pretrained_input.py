"""Giving a pretrained network the channels and the sampling rate that it expects, whatever the recordings have."""

import inspect
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegda._support.checks import listing
from eegda.config import PretrainedConfig
from eegda.errors import EegdaError
from eegda.signal import channel_from_others, channel_key, channel_positions, clean_name

_HEAD_RADIUS_METRES = 0.095
_LARGEST_RATE_DENOMINATOR = 1000


class PretrainedInput:
    """The shape that the network is built for, and the two fixed linear maps that lead there from a trial.

    The maps are buffers of the stock module, applied by a hook, so that its layers keep their names.
    """

    def __init__(self, saved: PretrainedConfig, channels: Sequence[str], n_times: int, sfreq: float) -> None:
        self._given, self._n_given_times = [clean_name(name) for name in channels], n_times
        self.sfreq = saved.sfreq or sfreq
        self._ratio = Fraction(self.sfreq / sfreq).limit_denominator(_LARGEST_RATE_DENOMINATOR)
        self.n_times = round(n_times * self._ratio)

        has_all = set(map(channel_key, saved.channels or ())) <= set(map(channel_key, channels))
        self.channels = saved.channels if saved.channels and (has_all or not saved.any_cap) else self._given
        if not saved.any_cap and len(self.channels) != saved.n_chans:
            raise EegdaError(
                f"The network in {saved.name} takes {saved.n_chans} channels, and does not say which; the data has "
                f"{len(channels)}. Name them in its order, as in pretrained: {{name: ..., channels: [C3, Cz, C4]}}."
            )
        self._mixing = self._channel_matrix()
        if not self._mixing.any():
            raise EegdaError(
                f"The network in {saved.name} takes the channels {listing(self.channels)}, and none of "
                f"{listing(self._given)} is near them. Give their 10-05 names with --channel-names or --montage."
            )

    def channel_info(self) -> list[dict[str, Any]]:
        """As braindecode's `chs_info`."""
        places = np.nan_to_num(channel_positions(self.channels)) * _HEAD_RADIUS_METRES
        return [
            {"ch_name": name, "loc": np.concatenate([place, np.zeros(9)])}
            for name, place in zip(self.channels, places, strict=True)
        ]

    def name_the_channels(self, network: nn.Module) -> None:
        """Some networks, such as LaBraM, take the channels' names with every batch."""
        if "ch_names" in inspect.signature(network.forward).parameters:
            network.register_forward_pre_hook(partial(_with_names, list(self.channels)), with_kwargs=True)

    def attach(self, network: nn.Module) -> None:
        if not np.array_equal(self._mixing, np.eye(len(self._given))):
            network.register_buffer("channel_mixing", torch.tensor(self._mixing, dtype=torch.float32))
            network.register_forward_pre_hook(_mix_channels)
        if self._ratio != 1:
            from scipy.signal import resample_poly

            # Resampling is linear, so its matrix is what it makes of the identity.
            matrix = resample_poly(np.eye(self._n_given_times), *self._ratio.as_integer_ratio(), axis=1)
            network.register_buffer("resampling", torch.tensor(matrix[:, : self.n_times]).float(), persistent=False)
            network.register_forward_pre_hook(_resample)

    def notices(self) -> list[str]:
        given, notices = set(map(channel_key, self._given)), []
        lacking = {
            name: row.any()
            for name, row in zip(self.channels, self._mixing, strict=True)
            if channel_key(name) not in given
        }
        if near := [name for name, is_near in lacking.items() if is_near]:
            notices.append(f"The pretrained network's channels {listing(near)} are computed from the nearby ones.")
        if far := [name for name, is_near in lacking.items() if not is_near]:
            notices.append(f"No electrode is near the pretrained network's {listing(far)}, so it gets zeros there.")
        if unused := [name for name, column in zip(self._given, self._mixing.T, strict=True) if not column.any()]:
            notices.append(f"The pretrained network has no input for {listing(unused)}.")
        return notices

    def _channel_matrix(self) -> np.ndarray:
        """(the network's channels, the given ones)."""
        keys, places = list(map(channel_key, self._given)), channel_positions(self._given)
        placed = np.flatnonzero(np.isfinite(places).all(1))
        matrix = np.zeros((len(self.channels), len(keys)))
        for row, name in zip(matrix, self.channels, strict=True):
            if channel_key(name) in keys:
                row[keys.index(channel_key(name))] = 1
            elif len(placed):
                weights = channel_from_others([self._given[index] for index in placed], places[placed], name)
                row[placed] = 0 if weights is None else weights
        return matrix


def _with_names(names: list[str], _: nn.Module, inputs: tuple[Tensor], options: dict[str, Any]) -> tuple[Any, Any]:
    return inputs, options | {"ch_names": names}


def _mix_channels(network: nn.Module, inputs: tuple[Tensor]) -> Tensor:
    return network.get_buffer("channel_mixing") @ inputs[0]


def _resample(network: nn.Module, inputs: tuple[Tensor]) -> Tensor:
    return inputs[0] @ network.get_buffer("resampling")
