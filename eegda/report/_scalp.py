"""Scalp maps of the channels that have a 10-05 position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eegda._support.console import quiet

_FEWEST_PLACED_CHANNELS = 4


class Scalp:
    def __init__(self, channels: Sequence[str]) -> None:
        with quiet():
            import mne

            name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
            montage = mne.channels.make_standard_montage(name)
            self.placed = [index for index, channel in enumerate(channels) if channel in montage.ch_names]
            self.can_be_drawn = len(self.placed) >= _FEWEST_PLACED_CHANNELS
            if self.can_be_drawn:
                self._info = mne.create_info([channels[i] for i in self.placed], 1.0, "eeg").set_montage(montage)

    def draw(self, axes: Axes, values: np.ndarray, colours: str, limits: tuple[float, float]) -> Any:
        """`values` has one entry per channel. Returns the image, for a colour bar."""
        import mne

        with quiet():
            options = {"axes": axes, "show": False, "contours": 0, "cmap": colours, "vlim": limits}
            return mne.viz.plot_topomap(values[self.placed], self._info, **options)[0]
