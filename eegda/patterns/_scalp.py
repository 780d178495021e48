"""Scalp maps for any cap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from eegda._support.charts import plain
from eegda._support.console import quiet
from eegda.patterns._layout import can_be_interpolated, flattened, scalp_positions

_FEWEST_TO_FILL_THE_HEAD = 19  # the 10-20 system; a smaller cap is drawn only where it has electrodes
_MOST_NAMED = 12


class Scalp:
    """Draws a value per channel: as MNE's map, as discs on a head if they are few, or as a list if none has a place."""

    def __init__(self, channels: Sequence[str], known: np.ndarray | None = None) -> None:
        points = flattened(scalp_positions(channels, known))
        self._names = [plain(name, 10) for name in channels]
        self.placed = np.flatnonzero(np.isfinite(points).all(1))
        self._points = points[self.placed]
        self.is_interpolated = can_be_interpolated(self._points)

    def draw(
        self,
        axes: Axes,
        values: np.ndarray,
        colours: str,
        limits: tuple[float, float],
        marked: np.ndarray | None = None,
    ) -> Any:
        """`values` and the mask `marked` have one entry per channel. Returns the image, for a colour bar."""
        marked = np.zeros(len(values), bool) if marked is None else marked
        style = {"cmap": colours, "vmin": limits[0], "vmax": limits[1]}
        if self.is_interpolated:
            image, points = self._draw_map(axes, values[self.placed], colours, limits), self._points
            marked = marked[self.placed]
        elif len(self.placed) == len(values):
            image, points = self._draw_discs(axes, values, style), self._points
        else:
            image = self._draw_list(axes, values, style)
            points = np.column_stack([np.zeros(len(values)), np.arange(len(values))])
        x, y = points[marked].T
        axes.scatter(x, y, s=11, c="white", edgecolors="black", linewidths=0.6, zorder=5)
        return image

    def _draw_map(self, axes: Axes, values: np.ndarray, colours: str, limits: tuple[float, float]) -> Any:
        import mne

        with quiet():
            image, _ = mne.viz.plot_topomap(
                values,
                self._points,
                axes=axes,
                show=False,
                contours=0,
                cmap=colours,
                vlim=limits,
                border=0,
                sphere=(0, 0, 0, 1),
                extrapolate="head" if len(values) >= _FEWEST_TO_FILL_THE_HEAD else "local",
            )
        return image

    def _draw_discs(self, axes: Axes, values: np.ndarray, style: dict[str, Any]) -> Any:
        axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=1))
        axes.plot([-0.2, 0, 0.2], [0.98, 1.15, 0.98], color="black", linewidth=1)
        for name, (x, y) in zip(self._names, self._points, strict=True):
            axes.text(x, y - 0.2, name, ha="center", va="top", fontsize=7 if len(name) < 5 else 4)
        axes.set(xlim=(-1.1, 1.1), ylim=(-1.05, 1.2), aspect="equal", xticks=[], yticks=[], frame_on=False)
        x, y = self._points.T
        return axes.scatter(x, y, c=values, s=330, edgecolors="black", linewidths=0.5, **style)

    def _draw_list(self, axes: Axes, values: np.ndarray, style: dict[str, Any]) -> Any:
        image = axes.imshow(values[:, None], aspect="auto", **style)
        step = -(-len(values) // _MOST_NAMED)
        axes.set_yticks(range(0, len(values), step), self._names[::step], fontsize=7)
        axes.set_xticks([])
        return image
