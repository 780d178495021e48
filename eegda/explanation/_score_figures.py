"""Figures of the score and of the signal's quality."""

import numpy as np
from matplotlib.axes import Axes

from eegda._support.charts import draw_confusion, new_figure, plain
from eegda._support.numbers import confusion_counts
from eegda.explanation._decoding import Origin
from eegda.explanation._evidence import Evidence
from eegda.explanation._score import Accuracy, Performance, wilson_interval
from eegda.explanation._style import WIDTH, colour, grid
from eegda.report import Shown
from eegda.signal import runs_of
from eegda.trials import Trials, by_session

_MOST_ROWS, _MOST_CHANNELS_NAMED = 24, 32
_CONFIDENCE_BINS = 5
_AMPLITUDE_DECIBELS = 12  # the colour scale's reach


def stretches_of(trials: Trials) -> dict[str, np.ndarray]:
    """The positions of each run by its name, or of each session if the runs are too many to show."""
    sessions = {session: positions for (_, session), positions in by_session(trials).items()}
    runs = {}
    for session, positions in sessions.items():
        own = runs_of(trials, positions)
        for run in own:
            names = [f"session {session}"] if len(sessions) > 1 else []
            if len(own) > 1 or not names:
                names.append(f"run {trials.runs[run[0]]}")
            runs[", ".join(names)] = run
    return runs if len(runs) <= _MOST_ROWS else {f"session {name}": own for name, own in sessions.items()}


def accuracy_rows(evidence: Evidence) -> list[tuple[str, Origin, Accuracy]]:
    """Each run, and each session that has several, by the origin of its answers."""
    trials, decoding, groups = evidence.trials, evidence.decoding, stretches_of(evidence.trials)
    if len(sessions := by_session(trials)) > 1:
        groups |= {f"session {session}": positions for (_, session), positions in sessions.items()}
    rows = []
    for name, positions in groups.items():
        for origin in Origin:
            if len(own := positions[(decoding.origins[positions] == origin) & (trials.y[positions] >= 0)]):
                rows.append((name, origin, Accuracy.of(trials.y[own], decoding.scored[own])))
    return rows


def accuracy_figure(evidence: Evidence, performance: Performance) -> Shown:
    rows = [*accuracy_rows(evidence), ("all", performance.origin, performance.accuracy)]
    figure, ((axes,),) = grid(1, 1, WIDTH, 1.0 + 0.28 * len(rows))
    shades = {origin: colour(index) for index, origin in enumerate(Origin)}
    for place, (_, origin, accuracy) in enumerate(rows):
        axes.barh(place, 100 * accuracy.by_luck, height=1, color="0.92")
        axes.vlines(100 * accuracy.chance, place - 0.5, place + 0.5, "grey", ":")
        axes.plot(100 * np.array(accuracy.interval), [place, place], color=shades[origin])
        axes.plot(100 * accuracy.value, place, "o", color=shades[origin], label=origin.value, clip_on=False)
    axes.set_yticks(range(len(rows)), [f"{plain(name, 30)} (n = {accuracy.n_trials})" for name, _, accuracy in rows])
    axes.set(xlabel="Accuracy (%)", xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5))
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles, loc="outside upper right", ncols=len(handles), frameon=False, fontsize=9)
    caption = (
        "With 95 % Wilson intervals. The dotted line is chance, the share of the commonest class. Guessing stays in "
        "the grey area 19 times in 20."
    )
    return Shown("accuracy", "Accuracy by run and day", caption, figure)


def errors_figure(performance: Performance) -> Shown:
    classes, y, probabilities = performance.trials.classes, performance.trials.y, performance.probabilities
    side = max(3.0, 1.6 + 0.4 * len(classes))
    figure = new_figure(2.3 * side, side)
    confusion, reliability = figure.subplots(1, 2)
    draw_confusion(confusion, confusion_counts(y, probabilities.argmax(1), len(classes)), classes)
    _draw_reliability(reliability, probabilities.max(1), probabilities.argmax(1) == y, 1 / len(classes))
    caption = (
        "Left: the number of trials of each class that got each answer. Right: the trials grouped by the decoder's "
        "confidence, with counts and 95 % intervals. On the diagonal its probabilities can be taken at their word."
    )
    return Shown("confusion-reliability", "Confusion and reliability", caption, figure)


def _draw_reliability(axes: Axes, confidence: np.ndarray, is_right: np.ndarray, lowest: float) -> None:
    axes.plot([100 * lowest, 100], [100 * lowest, 100], color="grey", linewidth=0.8)
    bins = np.digitize(confidence, np.linspace(lowest, 1, _CONFIDENCE_BINS + 1)[1:-1])
    for own in (np.flatnonzero(bins == number) for number in np.unique(bins)):
        middle, interval = 100 * confidence[own].mean(), wilson_interval(int(is_right[own].sum()), len(own))
        axes.plot([middle, middle], 100 * np.array(interval), color=colour(0), clip_on=False)
        axes.plot(middle, 100 * is_right[own].mean(), "o", color=colour(0), clip_on=False)
        axes.text(middle, 102, str(len(own)), ha="center", va="bottom", fontsize=8, color="grey")
    axes.set(xlabel="Confidence (%)", ylabel="Accuracy (%)", xlim=(100 * lowest, 100), ylim=(0, 100))
    axes.spines[["top", "right"]].set_visible(False)


def quality_figure(evidence: Evidence) -> Shown:
    trials, quality, stretches = evidence.trials, evidence.quality, stretches_of(evidence.trials)
    order, n_chans = np.concatenate(list(stretches.values())), len(trials.channels)
    height = np.clip(0.16 * n_chans, 0.9, 3.6)
    figure, ((top,), (bottom,)) = grid(2, 1, WIDTH, 1.7 + height, sharex=True, height_ratios=[0.8, height])
    top.stairs(100 * quality.shares[order], np.arange(len(order) + 1) + 0.5, fill=True, color=colour(2), alpha=0.6)
    top.set(ylabel="Sound (%)", ylim=(0, 100))

    decibels = 20 * np.log10(np.maximum(quality.amplitudes[order], np.finfo(np.float32).tiny)).T
    decibels -= np.median(decibels, axis=1, keepdims=True)
    limits = {"vmin": -_AMPLITUDE_DECIBELS, "vmax": _AMPLITUDE_DECIBELS}
    extent = (0.5, len(order) + 0.5, n_chans - 0.5, -0.5)
    image = bottom.imshow(decibels, cmap="PuOr_r", aspect="auto", interpolation="nearest", extent=extent, **limits)
    faulty_trials, faulty_channels = np.nonzero(quality.is_faulty[order])
    bottom.scatter(faulty_trials + 1, faulty_channels, s=9, c="black", marker="x", linewidths=0.6)
    named = range(0, n_chans, -(-n_chans // _MOST_CHANNELS_NAMED))
    bottom.set_yticks(named, [plain(trials.channels[row], 12) for row in named], fontsize=7)
    bottom.set_xlabel("Trial")
    bottom.xaxis.get_major_locator().set_params(integer=True)

    ends = np.cumsum([len(own) for own in stretches.values()]) + 0.5
    for (name, own), end in zip(stretches.items(), ends, strict=True):
        for axes in top, bottom:
            axes.axvline(end, color="black", linewidth=0.6)
        rotation = 0 if len(name) * len(stretches) < 100 else 45
        top.text(end - len(own) / 2, 105, plain(name, 24), ha="center", va="bottom", fontsize=8, rotation=rotation)
    figure.colorbar(image, ax=[top, bottom], label="Amplitude (dB)", shrink=0.8, pad=0.02)
    caption = (
        "Top: the share of each trial that is sound. Below: each channel's amplitude in the decoder's band, against "
        "its own median. A cross marks a channel that was flat, railed or noisy, and was repaired from the others."
    )
    return Shown("quality", "Signal quality over time", caption, figure)
