"""Figures of what the person's rhythms did."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegda._support.charts import plain, shortened
from eegda.explanation._rhythms import BASELINE, Rhythms
from eegda.explanation._statistics import discoveries, p_of_classes, p_of_mean, standard_error
from eegda.explanation._style import (
    DIVERGING,
    TIME_LABEL,
    WIDTH,
    colour,
    grid,
    heads,
    legend_beside,
    plot_mean,
    reach_of,
    set_title,
)
from eegda.patterns import Scalp
from eegda.report import Shown

_LEAST_STANDARD_ERRORS = 6  # that a colour scale spans each way, so that noise stays pale
_SMOOTHED_FRAMES = 3  # which span a second


def person_figures(rhythms: Rhythms) -> Iterator[Shown]:
    yield _spectra(rhythms)
    if rhythms.can_show_change:
        yield _time_frequency(rhythms)
        yield _scalp_maps(rhythms)
        yield _time_course(rhythms)


def _site_names(rhythms: Rhythms) -> list[str]:
    return [plain(rhythms.montage.names[site], 20) for site in rhythms.montage.sites]


def _against(rhythms: Rhythms) -> str:
    return f"the rest from {-BASELINE[0]:g} to {-BASELINE[1]:g} s before the cue" if rhythms.has_rest else "all trials"


def _scale_label(rhythms: Rhythms) -> str:
    return "Power against rest (dB)" if rhythms.has_rest else "Power against all trials (dB)"


def _least_reach(change: np.ndarray, rhythms: Rhythms) -> float:
    errors = [np.median(standard_error(change[own])) for own in rhythms.groups.values()]
    return _LEAST_STANDARD_ERRORS * float(np.mean(errors))


def _spectra(rhythms: Rhythms) -> Shown:
    spectra, names = rhythms.spectra, _site_names(rhythms)
    figure, (row,) = grid(1, len(names), WIDTH, 2.7, sharey=True)
    for site, (axes, name) in enumerate(zip(row, names, strict=True)):
        if spectra.rest is not None:
            plot_mean(axes, spectra.frequencies, spectra.rest[:, site], "grey", "before the cue")
        for index, (group, own) in enumerate(rhythms.groups.items()):
            plot_mean(axes, spectra.frequencies, spectra.imagery[own, site], colour(index), plain(group, 18))
        set_title(axes, name, 12)
        axes.set(xlabel="Frequency (Hz)", xlim=spectra.frequencies[[0, -1]])
    row[0].set_ylabel("Power (dB re 1 µV²/Hz)")
    legend_beside(figure, row[0])
    caption = (
        "Welch spectra in the decoder's window, as means over trials with their standard error. Look for a mu peak "
        "near 10 Hz that imagery lowers: over C3 for the right hand, over C4 for the left, and over Cz for the feet."
    )
    return Shown("spectra", "Spectra", caption, figure)


def _time_frequency(rhythms: Rhythms) -> Shown:
    maps, names = rhythms.maps, _site_names(rhythms)
    means = {group: maps.change[own].mean(0) for group, own in rhythms.groups.items()}
    low, high = reach_of(list(means.values()), _least_reach(maps.change, rhythms))
    figure, rows = grid(len(means), len(names), WIDTH, 0.7 + 1.85 * len(means), sharex=True, sharey=True)
    style = {"cmap": DIVERGING, "vmin": low, "vmax": high, "origin": "lower", "aspect": "auto"}
    extent = (*maps.times[[0, -1]], *maps.frequencies[[0, -1]])
    for row, (group, by_site) in zip(rows, means.items(), strict=True):
        for axes, name, values in zip(row, names, by_site, strict=True):
            image = axes.imshow(values, extent=extent, interpolation="bilinear", **style)
            set_title(axes, f"{name}, {plain(group, 18)}")
            if maps.times[0] < 0:
                axes.axvline(0, color="black", linewidth=0.8)
        row[0].set_ylabel("Frequency (Hz)")
    for axes in rows[-1]:
        axes.set_xlabel(TIME_LABEL)
    figure.colorbar(image, ax=rows, label=_scale_label(rhythms), shrink=0.9, aspect=12 * len(means), pad=0.02)
    caption = (
        f"Multitaper power against {_against(rhythms)}. Blue is event-related desynchronisation (ERD), and -3 dB is a "
        "fall by half."
    )
    return Shown("time-frequency", "Time and frequency", caption, figure)


def scalp_columns(rhythms: Rhythms) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By title, the change in dB and its p values, each of the shape (n_chans, n_bands)."""
    change = rhythms.change
    columns = {group: (change[own].mean(0), p_of_mean(change[own])) for group, own in rhythms.groups.items()}
    if len(rhythms.groups) == 2:
        (first, in_first), (second, in_second) = rhythms.groups.items()
        power = rhythms.imagery_power
        difference = power[in_second].mean(0) - power[in_first].mean(0)
        columns[f"{shortened(second, 14)} against {shortened(first, 14)}"] = difference, p_of_classes(power, rhythms.y)
    return columns


def _scalp_maps(rhythms: Rhythms) -> Shown:
    columns, bands = scalp_columns(rhythms), rhythms.bands
    scalp = Scalp(rhythms.montage.names, rhythms.montage.positions)
    limits = reach_of([values for values, _ in columns.values()], _least_reach(rhythms.change, rhythms))
    figure, rows = heads(len(bands), len(columns))
    for column, (title, (values, p_values)) in enumerate(columns.items()):
        for row, axes in enumerate(rows[:, column]):
            image = scalp.draw(axes, values[:, row], DIVERGING, limits, discoveries(p_values[:, row]))
        set_title(rows[0, column], plain(title, 40))
    for axes, band in zip(rows[:, 0], bands, strict=True):
        axes.set_ylabel(str(band))
    figure.colorbar(image, ax=rows, label="Change in power (dB)", shrink=0.7)
    caption = (
        f"Power from {rhythms.window[0]:g} to {rhythms.window[1]:g} s against {_against(rhythms)}, seen from above. "
        "White dots mark the channels that pass a t test over trials at a false discovery rate of 5 %. An imagined "
        "hand movement should be blue over the opposite hemisphere."
    )
    return Shown("scalp-maps", "On the scalp", caption, figure)


def _time_course(rhythms: Rhythms) -> Shown:
    names, bands, times = _site_names(rhythms), rhythms.bands, rhythms.times
    course = rhythms.course[:, rhythms.montage.sites]
    if len(times) > _SMOOTHED_FRAMES:
        course, times = (sliding_window_view(each, _SMOOTHED_FRAMES, -1).mean(-1) for each in (course, times))
    figure, rows = grid(len(bands), len(names), WIDTH, 0.7 + 1.6 * len(bands), sharex=True, sharey="row")
    for (band, site), axes in np.ndenumerate(rows):
        axes.axvspan(*rhythms.window, color="0.94", linewidth=0)
        axes.axhline(0, color="grey", linewidth=0.6)
        for index, (group, own) in enumerate(rhythms.groups.items()):
            plot_mean(axes, times, course[own, site, band], colour(index), plain(group, 18))
        if times[0] < 0:
            axes.axvline(0, color="black", linewidth=0.8)
        axes.margins(x=0)
        set_title(rows[0, site], names[site], 12)
        rows[-1, site].set_xlabel(TIME_LABEL)
        rows[band, 0].set_ylabel(f"{bands[band]} (dB)")
    legend_beside(figure, rows[0, 0])
    caption = (
        f"Band power against {_against(rhythms)}, with its standard error. The decoder's window is shaded, and the "
        "reaction should begin within a second after the cue."
    )
    return Shown("time-course", "Time course", caption, figure)
