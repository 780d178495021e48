"""Charts that both TensorBoard and the report show. They use no pyplot, so a user's backend is left alone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_LONGEST_LEVEL_LABEL = 6  # letters


def plain(text: object, most: int = 48) -> str:
    """Users' text, safe from matplotlib's reading of `$` as maths and of a leading `_` as hidden."""
    shown = shortened(str(text), most)
    return ("\N{ZERO WIDTH SPACE}" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def shortened(text: str, most: int) -> str:
    """The middle goes, since names such as motor_imagery_left differ at either end."""
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def draw_table(
    axes: Axes,
    values: np.ndarray,
    rows: Sequence[object],
    columns: Sequence[object],
    limits: tuple[float, float],
    form: str,
) -> None:
    """A heat map with each value written in its cell, from light at `limits[0]` to dark. NaN leaves a cell empty."""
    shades = (values - limits[0]) / ((limits[1] - limits[0]) or 1)
    axes.imshow(shades, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.set_xticks(range(len(columns)), [plain(name, 14) for name in columns])
    axes.set_yticks(range(len(rows)), [plain(name, 14) for name in rows])
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if shades[row, column] > 0.6 else "black"
            axes.text(column, row, format(value, form), ha="center", va="center", color=colour, fontsize=9)


def draw_confusion(axes: Axes, counts: np.ndarray, classes: Sequence[str]) -> None:
    draw_table(axes, counts, classes, classes, (0, counts.max()), "d")
    if max(map(len, classes)) > _LONGEST_LEVEL_LABEL:
        axes.tick_params("x", labelrotation=90)
    axes.set(xlabel="Predicted", ylabel="True", aspect="equal")


def confusion_figure(counts: np.ndarray, classes: Sequence[str]) -> Figure:
    figure = new_figure(*[2.2 + 0.45 * len(classes)] * 2)
    draw_confusion(figure.add_subplot(), counts, classes)
    return figure


def draw_embedding(
    axes: Axes, points: np.ndarray, y: np.ndarray, is_target: np.ndarray, classes: Sequence[str]
) -> None:
    x, height = points.T
    for index, name in enumerate(classes):
        colour, own = f"C{index}", y == index
        axes.scatter(
            x[own & ~is_target],
            height[own & ~is_target],
            s=12,
            color=colour,
            alpha=0.35,
            linewidths=0,
            label=f"source, {plain(name, 16)}",
        )
        label = f"target, predicted {plain(name, 16)}"
        axes.scatter(
            x[own & is_target],
            height[own & is_target],
            s=34,
            color=colour,
            marker="^",
            edgecolors="k",
            linewidths=0.5,
            label=label,
        )
    axes.set(xticks=[], yticks=[])
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
