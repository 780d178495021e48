"""What the figures of all pages share."""

import math
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegda._support.charts import new_figure


@dataclass(frozen=True)
class Shown:
    """A figure with its file name, heading and caption."""

    name: str
    title: str
    caption: str
    figure: Figure


def panels(n: int, width: float, height: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(n, columns)
    rows = math.ceil(n / columns)
    figure = new_figure(width * columns, height * rows)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(n)]
