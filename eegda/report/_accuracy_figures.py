"""Figures drawn from the scores."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegda._support.charts import draw_confusion, draw_table, new_figure, plain
from eegda.report._figures import Shown, panels

MOST_PANELS = 12
_MOST_CURVES = 10


def _limit_note(n: int) -> str:
    return f" The first {MOST_PANELS} of {n} are shown." if n > MOST_PANELS else ""


def method_figure(summary: pd.DataFrame, means: pd.DataFrame, n_classes: int) -> Iterator[Shown]:
    n_labelled = summary["n_labelled"].max()
    points = summary[summary["n_labelled"] == n_labelled]
    figure = new_figure(8.5, 1.2 + 0.34 * len(points))
    axes, jitter = figure.add_subplot(xlabel="Accuracy (%)"), np.random.default_rng(0)
    for row, point in enumerate(points.itertuples()):
        own = 100 * means[(means["method"] == point.method) & (means["n_labelled"] == n_labelled)]["accuracy"]
        axes.scatter(own, row + jitter.uniform(-0.25, 0.25, len(own)), s=10, color="C0", alpha=0.35, linewidths=0)
        axes.plot([100 * point.ci_low, 100 * point.ci_high], [row, row], color="k")
        axes.plot(100 * point.accuracy, row, "ko", markersize=5)
    axes.axvline(100 / n_classes, color="grey", linestyle=":")
    axes.set_yticks(range(len(points)), [plain(method) for method in points["method"]])
    axes.set(ylim=(len(points) - 0.5, -0.5), xlim=(max(0, axes.get_xlim()[0]), min(101, axes.get_xlim()[1])))
    caption = f"With {n_labelled} labelled trials. Dots: subjects. Black: mean and 95 % interval. Dotted: chance."
    yield Shown("methods", "Accuracy by method", caption, figure)


def curve_figure(summary: pd.DataFrame, n_classes: int) -> Iterator[Shown]:
    if summary["n_labelled"].nunique() < 2:
        return
    methods = list(summary["method"].unique())
    groups = np.array_split(np.array(methods, dtype=object), math.ceil(len(methods) / _MOST_CURVES))
    figure, all_axes = panels(len(groups), 8.5, 4, columns=1)
    for axes, group in zip(all_axes, groups, strict=True):
        for method in group:
            own = summary[summary["method"] == method]
            (line,) = axes.plot(own["n_labelled"], 100 * own["accuracy"], marker="o", markersize=4, label=plain(method))
            if len(group) <= 4:
                axes.fill_between(
                    own["n_labelled"],
                    100 * own["ci_low"],
                    100 * own["ci_high"],
                    color=line.get_color(),
                    alpha=0.12,
                    linewidth=0,
                )
        axes.axhline(100 / n_classes, color="grey", linestyle=":")
        axes.set(xlabel="Labelled target trials", ylabel="Accuracy (%)", xticks=summary["n_labelled"].unique())
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9, frameon=False)
        if axes is not all_axes[0]:
            axes.sharey(all_axes[0])
            axes.autoscale(axis="y")
    caption = (
        "Means over subjects, with 95 % intervals where few curves are drawn. A method is absent where it is undefined."
    )
    yield Shown("calibration", "Calibration curves", caption, figure)


def before_after_figure(means: pd.DataFrame) -> Iterator[Shown]:
    """Each method from its fewest labels to its most or, with one point only, from the first method to it."""
    accuracy = means.set_index(["method", "n_labelled", "subject"])["accuracy"].sort_index() * 100
    sizes = {method: sorted(set(group)) for method, group in means.groupby("method", sort=False)["n_labelled"]}
    first = next(iter(sizes))
    pairs = [((method, n[0]), (method, n[-1])) for method, n in sizes.items() if len(n) > 1]
    pairs = pairs or [((first, sizes[first][0]), (method, n[0])) for method, n in sizes.items() if method != first]
    if not pairs:
        return
    figure, all_axes = panels(min(len(pairs), MOST_PANELS), 3.2, 3.4)
    for axes, (before, after) in zip(all_axes, pairs, strict=False):
        both = pd.concat([accuracy[before], accuracy[after]], axis=1).dropna().to_numpy()
        low = min(both.min(initial=40), 40) - 3
        axes.plot([low, 103], [low, 103], color="grey", linewidth=0.8)
        axes.scatter(both[:, 0], both[:, 1], s=18, alpha=0.6, linewidths=0)
        is_curve = before[0] == after[0]
        names = [f"With {n} labels" if is_curve else plain(method, 30) for method, n in (before, after)]
        gaps = (both[:, 1] - both[:, 0]).round(9)
        title = f"{(gaps > 0).sum()} better, {(gaps < 0).sum()} worse"
        if is_curve:
            title = f"{plain(after[0], 36)}\n{title}"
        axes.set(xlabel=f"{names[0]} (%)", ylabel=f"{names[1]} (%)", xlim=(low, 103), ylim=(low, 103), aspect="equal")
        axes.set_title(title, fontsize=9)
    caption = "A dot is a subject's accuracy; above the line it improved." + _limit_note(len(pairs))
    yield Shown("subjects", "Each subject, before and after", caption, figure)


def scheme_figure(summary: pd.DataFrame, entries: Sequence[dict[str, Any]]) -> Iterator[Shown]:
    families: dict[str, dict[int, str]] = {}
    for entry in entries:
        if (scheme := entry["grid_point"].get("finetune.scheme")) is not None:
            families.setdefault(entry["label"].replace(f" scheme={scheme}", ""), {})[scheme] = entry["label"]
    accuracy = 100 * summary.pivot(index="method", columns="n_labelled", values="accuracy")
    tables = {name: accuracy.reindex(list(labels.values())) for name, labels in list(families.items())[:MOST_PANELS]}
    if not tables or np.isnan(values := np.concatenate([table.to_numpy().ravel() for table in tables.values()])).all():
        return
    figure, all_axes = panels(
        len(tables), max(4, 1.2 + 0.55 * accuracy.shape[1]), 3, columns=1 if accuracy.shape[1] > 6 else 2
    )
    for axes, (name, table) in zip(all_axes, tables.items(), strict=True):
        draw_table(
            axes, table.to_numpy(), list(families[name]), list(table), (np.nanmin(values), np.nanmax(values)), ".1f"
        )
        axes.set(xlabel="Labelled target trials", ylabel="Scheme", title=plain(name))
    caption = "Mean accuracy (%). Picking the best cell is a choice made on the test set, so its score is optimistic."
    yield Shown("schemes", "Scheme by amount of calibration", caption, figure)


def confusion_figure(confusions: dict[str, np.ndarray], classes: Sequence[str]) -> Iterator[Shown]:
    side = 1.7 + 0.4 * len(classes)
    figure, all_axes = panels(min(len(confusions), MOST_PANELS), side + 0.3, side, columns=4 if len(classes) < 4 else 3)
    for axes, (method, counts) in zip(all_axes, confusions.items(), strict=False):
        draw_confusion(axes, counts, classes)
        axes.set_title(plain(method, 34), fontsize=9)
    caption = "Test trials of all subjects and repeats, at the most labels." + _limit_note(len(confusions))
    yield Shown("confusion", "Confusion matrices", caption, figure)
