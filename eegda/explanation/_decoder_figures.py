"""Figures of what the decoder responds to."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from eegda._support.charts import plain
from eegda.explanation._montage import Montage
from eegda.explanation._patterns import Patterns
from eegda.explanation._style import (
    DIVERGING,
    TIME_LABEL,
    WIDTH,
    colour,
    grid,
    heads,
    legend_beside,
    reach_of,
    set_title,
)
from eegda.patterns import Scalp
from eegda.report import Shown

_LEAST_DECIBELS, _LEAST_MICROVOLTS, _LEAST_LOG_ODDS = 1.0, 1.0, 1e-3  # the colour scales' reach
_UNIT = "dB per SD"


def decoder_figures(stages: dict[str, Patterns], montage: Montage) -> Iterator[Shown]:
    caption = (
        "Activation patterns (Haufe et al. 2014): how each channel's band power goes with the decoder's log odds for "
        "a class, per standard deviation (SD) of those, within runs and without the labels. Blue means that it answers "
        "with that class when the power is low there."
    )
    if any(patterns.waveform is not None for patterns in stages.values()):
        caption += " The waveform is shown at its strongest moment. If that lies near the eyes, the decoder reads them."
    yield Shown("patterns", "Activation patterns", caption, _maps(stages, montage, "by_band", _LEAST_DECIBELS, _UNIT))
    yield _profiles(stages, montage)
    if networks := {title: patterns for title, patterns in stages.items() if patterns.perturbation is not None}:
        caption = (
            "Amplitude perturbation (Schirrmeister et al. 2017): how the log odds change when one band of one channel "
            "of the network's input is made stronger. It shows what the network uses, which includes channels that "
            "only cancel noise."
        )
        figure = _maps(networks, montage, "perturbation", _LEAST_LOG_ODDS, "Log odds per dB")
        yield Shown("perturbation", "What moves the network", caption, figure)


def _shown_classes(stages: dict[str, Patterns]) -> list[str]:
    """Of two classes, one's pattern is the other's negative."""
    classes = list(stages.values())[-1].classes
    return classes[1:] if len(classes) == 2 else classes


def _maps(stages: dict[str, Patterns], montage: Montage, kind: str, least: float, unit: str) -> Figure:
    """For one class, a row for each stage and a column for each band. For more, a column for each class."""
    classes, maps, waveforms = _shown_classes(stages), {}, {}

    def place(title: str, name: str, what: str) -> tuple[str, str]:
        if len(classes) == 1:
            return f"{plain(name, 16)}\n{title.lower()}", what
        return f"{what}\n{title.lower()}", name

    for title, patterns in stages.items():
        for index, name in enumerate(patterns.classes):
            if name not in classes:
                continue
            for band, values in zip(patterns.bands, getattr(patterns, kind)[index].T, strict=True):
                maps[place(title, name, str(band))] = values
            if patterns.waveform is not None and kind == "by_band":
                waveforms[place(title, name, "Waveform")] = patterns.waveform[index]
    scales = [(maps, least, unit), (waveforms, _LEAST_MICROVOLTS, "µV per SD")]
    return _table_of_maps([scale for scale in scales if scale[0]], Scalp(montage.names, montage.positions))


def _table_of_maps(scales: list[tuple[dict[tuple[str, str], np.ndarray], float, str]], scalp: Scalp) -> Figure:
    """Each colour scale has its maps by row and column label, its least reach and its unit."""
    places = [place for maps, _, _ in scales for place in maps]
    rows, columns = (list(dict.fromkeys(labels)) for labels in zip(*places, strict=True))
    figure, table = heads(len(rows), len(columns))
    for (row, column), axes in np.ndenumerate(table):
        axes.set(xticks=[], yticks=[], frame_on=False)
        table[row, 0].set_ylabel(rows[row])
        set_title(table[0, column], plain(columns[column], 24))
    for maps, least, unit in scales:
        limits = reach_of(list(maps.values()), least)
        own = [table[rows.index(row), columns.index(column)] for row, column in maps]
        for axes, values in zip(own, maps.values(), strict=True):
            image = scalp.draw(axes, values, DIVERGING, limits)
        figure.colorbar(image, ax=own, label=unit, shrink=0.8, aspect=15 * len(rows))
    return figure


def _profiles(stages: dict[str, Patterns], montage: Montage) -> Shown:
    classes, last = _shown_classes(stages), list(stages)[-1]
    figure, rows = grid(len(classes), 2, WIDTH, 0.7 + 2.0 * len(classes), sharex="col", sharey=True)
    for (by_frequency, by_time), name in zip(rows, classes, strict=True):
        for title, patterns in stages.items():
            if name not in patterns.classes:
                continue
            own = patterns.classes.index(name)
            for index, site in enumerate(montage.sites):
                label = plain(montage.names[site], 12)
                style = {"color": colour(index + 2), "linestyle": "-" if title == last else ":", "marker": "."}
                label = f"{label}, {title.split()[0].lower()}" if len(stages) > 1 else label
                by_frequency.plot(patterns.frequencies, patterns.by_frequency[own, site], label=label, **style)
                by_time.plot(patterns.times, patterns.by_time[own, site], **style)
        for axes in by_frequency, by_time:
            axes.axhline(0, color="grey", linewidth=0.6)
        by_frequency.set_ylabel(f"{plain(name, 16)}\n(dB per SD)")
    rows[-1, 0].set_xlabel("Frequency (Hz)")
    rows[-1, 1].set_xlabel(TIME_LABEL)
    legend_beside(figure, rows[0, 0])
    caption = "The same patterns at single channels: by frequency over the whole window, and by time over all bands."
    return Shown("pattern-profiles", "By band and time", caption, figure)
