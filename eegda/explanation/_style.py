"""What the page's figures share, so that they look like one set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegda._support.charts import new_figure
from eegda.explanation._statistics import standard_error

WIDTH = 9.0  # inches
_HEAD_INCHES, _HEAD_MARGIN_INCHES = 2.1, 2.0
DIVERGING = "RdBu_r"
TIME_LABEL = "Time from the cue (s)"
# Okabe and Ito's, which people with colour blindness can tell apart.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def grid(n_rows: int, n_columns: int, width: float, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = new_figure(width, height)
    all_axes = figure.subplots(n_rows, n_columns, squeeze=False, **sharing)
    for axes in all_axes.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, all_axes


def heads(n_rows: int, n_columns: int) -> tuple[Figure, np.ndarray]:
    """A grid for scalp maps, with room for labels and colour bars."""
    side = min(_HEAD_INCHES, (WIDTH - _HEAD_MARGIN_INCHES) / n_columns)
    figure, all_axes = grid(n_rows, n_columns, _HEAD_MARGIN_INCHES + side * n_columns, 0.4 + side * n_rows)
    figure.set_layout_engine("compressed")
    return figure, all_axes


def set_title(axes: Axes, text: str, size: float = 10) -> None:
    axes.set_title(text, fontsize=size, y=1)  # Without `y`, each drawing measures the axes again to place it.


def plot_mean(axes: Axes, x: np.ndarray, by_trial: np.ndarray, shade: str, label: str) -> None:
    """The mean over trials and its standard error."""
    mean, error = by_trial.mean(0), standard_error(by_trial)
    axes.plot(x, mean, color=shade, linewidth=1.5, label=label)
    axes.fill_between(x, mean - error, mean + error, color=shade, alpha=0.18, linewidth=0)


def legend_beside(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)


def reach_of(arrays: Sequence[np.ndarray], least: float) -> tuple[float, float]:
    """Limits around zero. They are never finer than `least`, so that noise does not look like a reaction."""
    reach = max(least, *(float(np.quantile(np.abs(values), 0.995)) for values in arrays))
    return (-reach, reach) if reach else (-1.0, 1.0)
