"""The audit's files: its table, its figures and one self-contained page."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np

from eegda._support.charts import new_figure
from eegda._support.console import percent, quiet
from eegda._support.files import write_csv
from eegda.evaluation import AS_GIVEN, LOW_BAND, MOTOR_BAND, Audit
from eegda.patterns import Scalp
from eegda.report._figures import Shown, panels
from eegda.report._html import figure_section, html_table, write_page

OUTPUTS = "audit.csv", "audit.html", "figures/audit-accuracy.png", "figures/audit-scalp-maps.png"

_MAPS = {
    "Power, as given": (AS_GIVEN, "power"),
    "Waveform, as given": (AS_GIVEN, "waveform"),
    "Power, 8-30 Hz": (MOTOR_BAND, "power"),
    "Waveform, 0.5-4 Hz": (LOW_BAND, "waveform"),
}


def audit_cells(audit: Audit) -> tuple[list[str], list[list[object]]]:
    rows: list[list[object]] = [
        [
            row.condition,
            percent(row.score.accuracy),
            "yes" if row.score.beats_chance else "no",
            row.n_channels,
            row.about,
        ]
        if row.score
        else [row.condition, "-", "-", "-", row.about]
        for row in audit.rows
    ]
    return ["retrained on", "accuracy", "above chance", "channels", "signal"], rows


def verdict_lines(audit: Audit) -> list[str]:
    return [f"Verdict: {audit.verdict.word}. {audit.verdict.summary}", *audit.verdict.details]


def write_audit(audit: Audit, out: Path) -> None:
    header = ["condition", "signal", "n_channels", "n_trials", "balanced_accuracy", "chance", "chance_threshold"]
    rows = [
        [row.condition, row.about, row.n_channels, row.n_trials]
        + (
            [round(x, 6) for x in (row.score.accuracy, row.score.chance, row.score.threshold)]
            if row.score
            else [""] * 3
        )
        for row in audit.rows
    ]
    write_csv(out / "audit.csv", header, rows)
    with quiet():
        sections = [figure_section(shown, out) for shown in (_accuracy_figure(audit), _separation_figure(audit))]
    first, *details = map(escape, verdict_lines(audit))
    body = [
        f"<p>{escape('. '.join(audit.facts))}.</p>",
        f"<p><b>{first}</b></p>" if audit.verdict.word == "clear" else f'<p class="alert"><b>{first}</b></p>',
        *(f"<p>{detail}</p>" for detail in details),
        html_table(*audit_cells(audit)),
        *sections,
    ]
    write_page(out / "audit.html", "What is being decoded", body)


def _accuracy_figure(audit: Audit) -> Shown:
    scores = {row.condition: row.score for row in audit.rows if row.score}
    figure, places = new_figure(7.5, 1 + 0.32 * len(scores)), np.arange(len(scores))
    chance, gains, thresholds = 100 * np.array([[s.chance, s.gain, s.threshold] for s in scores.values()]).T
    axes = figure.add_subplot(xlabel="Balanced accuracy (%)", xlim=(min(chance + gains.clip(max=0)) - 5, 104))
    bars = axes.barh(places, gains, left=chance, color=["C0" if s.beats_chance else "silver" for s in scores.values()])
    for bar, score in zip(bars, scores.values(), strict=True):
        axes.text(
            100 * max(score.accuracy, score.threshold) + 0.6,
            bar.get_center()[1],
            f"{100 * score.accuracy:.1f}",
            va="center",
        )
    axes.vlines(thresholds, places - 0.5, places + 0.5, "k", ":")
    axes.set_yticks(places, list(scores))
    axes.invert_yaxis()
    return Shown(
        "audit-accuracy", "Accuracy", "Bars start at chance. Guessing passes the dotted line 1 time in 200.", figure
    )


def _separation_figure(audit: Audit) -> Shown:
    maps, scalp = dict(_maps(audit)), Scalp(audit.channels)
    figure, all_axes = panels(len(maps), 2.6, 2.5, columns=4)
    # One scale for all, and never so fine that pure noise looks like something.
    top = max(*(values.max() for values in maps.values()), 100 * 20 / (audit.rows[0].n_trials or 1))
    for axes, (title, values) in zip(all_axes, maps.items(), strict=True):
        axes.set_title(title, fontsize=10)
        image = scalp.draw(axes, values, "Reds", (0, top))
    figure.colorbar(image, ax=all_axes, shrink=0.7, label="Variance explained (%)")
    caption = (
        "The share of each aligned channel's variance that the class explains: in its log power, and in its waveform "
        "at the most telling moment. Motor imagery shows in the power over C3 and C4; eye movements in the waveform "
        "near the eyes."
    )
    return Shown("audit-scalp-maps", "Where the classes differ", caption, figure)


def _maps(audit: Audit) -> Iterator[tuple[str, np.ndarray]]:
    by_condition = {row.condition: row.maps for row in audit.rows}
    return ((title, 100 * by_condition[name][kind]) for title, (name, kind) in _MAPS.items() if by_condition[name])
