"""Figures that show what alignment and the models did."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eegda._support.charts import draw_embedding, draw_table, new_figure, plain
from eegda.patterns import Scalp
from eegda.report._accuracy_figures import MOST_PANELS
from eegda.report._figures import Shown, panels

_MOST_PATTERN_ROWS, _MOST_PATTERNS = 6, 6

Illustrations = dict[str, dict[str, Any]]


def _having(methods: Illustrations, key: str, most: int) -> Illustrations:
    return dict([(label, content) for label, content in methods.items() if key in content][:most])


def alignment_figure(embedding: dict[str, Any] | None) -> Iterator[Shown]:
    if embedding is None:
        return
    figure, all_axes = panels(2, 4.8, 3.8)
    domains = np.array(embedding["domains"])
    for axes, view in zip(all_axes, ("before", "after"), strict=True):
        for name in dict.fromkeys(domains):
            x, y = np.array(embedding[view])[domains == name].T
            axes.scatter(x, y, s=12, linewidths=0, label=plain(name, 28))
        axes.set(title=f"{view.capitalize()} {embedding['kind'].capitalize()} alignment", xticks=[], yticks=[])
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    caption = "t-SNE of trace-normalised trial covariances of the first few domains."
    yield Shown("alignment", "Domains before and after alignment", caption, figure)


def embedding_figure(methods: Illustrations, classes: Sequence[str]) -> Iterator[Shown]:
    if shown := _having(methods, "embedding", MOST_PANELS):
        figure, all_axes = panels(len(shown), 4.6, 4.6, columns=2)
        for axes, (label, content) in zip(all_axes, shown.items(), strict=True):
            draw_embedding(
                axes, classes=classes, **{key: np.array(values) for key, values in content["embedding"].items()}
            )
            axes.set_title(plain(f"{label}, {content['subject']}"), fontsize=10)
        caption = (
            "t-SNE of the last layer's input after adapting to the first target, whose labels the method never saw."
        )
        yield Shown("embeddings", "Source and target embeddings", caption, figure)


def search_figure(methods: Illustrations) -> Iterator[Shown]:
    if not (shown := _having(methods, "search", MOST_PANELS)):
        return
    figure, all_axes = panels(len(shown), 4.8, 3.8, columns=2)
    for axes, (label, content) in zip(all_axes, shown.items(), strict=True):
        points = content["search"]
        names = [name for name in points[0]["losses"] if len({point["losses"][name] for point in points}) > 1]
        first, others = names[:1], names[1:]
        keys = [
            tuple(", ".join(f"{point['losses'][name]:g}" for name in group) for group in (others, first))
            for point in points
        ]
        rows, columns = (list(dict.fromkeys(side)) for side in zip(*keys, strict=True))
        values = np.full((len(rows), len(columns)), np.nan)
        for (row, column), point in zip(keys, points, strict=True):
            values[rows.index(row), columns.index(column)] = point["calibrated_loss"]
        draw_table(axes, values, rows, columns, (np.nanmax(values), np.nanmin(values)), ".3f")
        axes.set(xlabel=plain("".join(first)), ylabel=plain(", ".join(others)))
        axes.set_title(plain(f"{label}, {content['subject']}"), fontsize=10)
    caption = "Calibrated loss on the source's validation trials in the first fold. The lowest, darkest cell was used."
    yield Shown("loss-weights", "The search over loss weights", caption, figure)


def pattern_figure(methods: Illustrations, channels: Sequence[str]) -> Iterator[Shown]:
    if (
        not (shown := _having(methods, "patterns", _MOST_PATTERN_ROWS))
        or not (scalp := Scalp(channels)).is_interpolated
    ):
        return
    figure = new_figure(9, 1.85 * len(shown))
    rows = figure.subfigures(len(shown), 1, squeeze=False)[:, 0]
    for row, (label, content) in zip(rows, shown.items(), strict=True):
        row.suptitle(plain(f"{label}, {content['subject']}"), fontsize=10)
        for index, pattern in enumerate(np.array(content["patterns"])[:_MOST_PATTERNS]):
            reach = np.abs(pattern[scalp.placed]).max()
            scalp.draw(row.add_subplot(1, _MOST_PATTERNS, index + 1), pattern, "RdBu_r", (-reach, reach))
    caption = (
        "For the first target at its last point. They alternate between the two ends of the CSP spectrum, and the sign "
        "is arbitrary. After alignment they are patterns of the whitened channels."
    )
    yield Shown("patterns", "CSP patterns", caption, figure)
