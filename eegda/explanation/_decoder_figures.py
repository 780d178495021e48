"""Figures of what the decoder responds to."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from eegda._support.charts import plain
from eegda.explanation._montage import Montage
from eegda.explanation._patterns import Patterns
from eegda.explanation._style import DIVERGING, TIME_LABEL, WIDTH, colour, grid, heads, legend_beside, reach_of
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
    """A row for each class and stage, and a column for each band."""
    lines = [
        (f"{plain(name, 16)}\n{title.lower()}", patterns, patterns.classes.index(name))
        for name in _shown_classes(stages)
        for title, patterns in stages.items()
        if name in patterns.classes
    ]
    bands, scalp = lines[0][1].bands, Scalp(montage.names, montage.positions)
    waveforms = [own.waveform[index] for _, own, index in lines if own.waveform is not None and kind == "by_band"]
    maps = [getattr(patterns, kind)[index] for _, patterns, index in lines]
    figure, rows = heads(len(lines), len(bands) + bool(waveforms))
    for row, (label, _, _), values in zip(rows, lines, maps, strict=True):
        for band in range(len(bands)):
            image = scalp.draw(row[band], values[:, band], DIVERGING, reach_of(maps, least))
        row[0].set_ylabel(label)
    for axes, title in zip(rows[0], [*map(str, bands), "Waveform"], strict=False):
        axes.set_title(title, fontsize=10)
    figure.colorbar(image, ax=rows[:, : len(bands)], label=unit, shrink=0.8)
    if waveforms:
        for axes, values in zip(rows[:, -1], waveforms, strict=True):
            image = scalp.draw(axes, values, DIVERGING, reach_of(waveforms, _LEAST_MICROVOLTS))
        figure.colorbar(image, ax=rows[:, -1], label="µV per SD", shrink=0.8)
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
