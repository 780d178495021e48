"""The page: the verdict, the person, the decoder and the score."""

import io
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from eegda._support.checks import listing
from eegda._support.console import percent, quiet
from eegda._support.files import atomic_write, check_output
from eegda.explanation._decoding import Origin
from eegda.explanation._evidence import Evidence
from eegda.explanation._verdict import WORKS, Finding
from eegda.trials import describe_signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eegda.report import Shown

_FIGURES = (
    "spectra",
    "time-frequency",
    "scalp-maps",
    "time-course",
    "patterns",
    "pattern-profiles",
    "perturbation",
    "accuracy",
    "confusion-reliability",
    "quality",
)
_DOTS_PER_INCH = 150
_ABOUT_ORIGINS = {
    Origin.NEW: "The decoder was not trained on these trials. It adapted to them without their labels, if it can.",
    Origin.REPLAYED: "The decoder was calibrated on these trials, so they are scored by replaying them to its base, "
    "which decides each before it learns the label. The finished decoder usually does a little better.",
    Origin.BASE: "The decoder was calibrated on these trials, so the score is that of its base.",
    Origin.TRAINED_ON: "The decoder was trained on these trials, so the score is higher than new trials would give.",
}


@dataclass(frozen=True)
class Part:
    title: str
    notes: list[str]  # how it was made, and what it leaves out
    figures: list["Shown"]


def figure_paths(folder: Path) -> dict[str, Path]:
    return {name: folder / f"{name}.pdf" for name in _FIGURES}


def write(
    path: Path, folder: Path | None, evidence: Evidence, findings: list[Finding], is_simulated: bool, overwrite: bool
) -> None:
    from eegda.report import html_image, write_page

    pdf_paths = figure_paths(folder) if folder else {}
    for output in path, *pdf_paths.values():
        check_output(output, overwrite)
    trials = evidence.trials
    stored, facts = evidence.stored, [repr(trials)]
    if trials.preprocessing:
        facts.append(describe_signal(trials.preprocessing))
    role = f"calibrated to {stored.subject}" if stored.subject else "not calibrated"
    facts.append(f"decoded by the method {stored.method.name}, {role}")
    body = [f"<p>{escape('; '.join(facts))}.</p>", *_verdict(findings)]
    body += [f'<p class="alert">{escape(text)}</p>' for text in cautions(evidence, is_simulated)]
    with quiet():  # A font may lack a letter of a name.
        for part in parts_of(evidence):
            body += [f"<h2>{part.title}</h2>", *(f"<p>{escape(note)}</p>" for note in part.notes)]
            for shown in part.figures:
                image = html_image(_png(shown.figure), shown.title, round(100 * shown.figure.get_figwidth()))
                body.append(f"<h3>{escape(shown.title)}</h3><p>{escape(shown.caption)}</p>{image}")
                if pdf_paths:
                    with atomic_write(pdf_paths[shown.name], overwrite) as scratch:
                        shown.figure.savefig(scratch, format="pdf", dpi=2 * _DOTS_PER_INCH)
    write_page(path, f"Motor imagery of {trials.subjects[0]}", body, overwrite)


def cautions(evidence: Evidence, is_simulated: bool) -> list[str]:
    texts = ["The data is simulated."] if is_simulated else []
    subject, performance = evidence.stored.subject, evidence.performance
    if subject not in (None, evidence.trials.subjects[0]):
        texts.append(f"The decoder is calibrated to {subject}, but the data is from {evidence.trials.subjects[0]}.")
    if performance and performance.origin != Origin.NEW:
        texts.append(_ABOUT_ORIGINS[performance.origin])
    return texts


def parts_of(evidence: Evidence) -> list[Part]:
    from eegda.explanation._decoder_figures import decoder_figures
    from eegda.explanation._person_figures import person_figures
    from eegda.explanation._score_figures import accuracy_figure, errors_figure, quality_figure

    rhythms, performance = evidence.rhythms, evidence.performance
    of_score = [accuracy_figure(evidence, performance), errors_figure(performance)] if performance else []
    return [
        Part("The person", _person_notes(evidence), list(person_figures(rhythms))),
        Part("The decoder", _decoder_notes(evidence), list(decoder_figures(evidence.patterns, rhythms.montage))),
        Part("The score", _score_notes(evidence), [*of_score, quality_figure(evidence)]),
    ]


def _png(figure: "Figure") -> bytes:
    """Straight from the canvas, since `savefig` draws a figure twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    figure.set_dpi(_DOTS_PER_INCH)
    FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()


def _verdict(findings: list[Finding]) -> list[str]:
    verdict, *others = findings
    html = [
        f'<div class="verdict {"good" if verdict.name == WORKS else "alert"}"><h2>Verdict: {verdict.name}</h2>',
        f"<p>{escape(verdict.text)}</p><p><b>Next:</b> {escape(verdict.advice)}</p></div>",
    ]
    for finding in others:
        html.append(f"<p><b>{finding.heading}.</b> {escape(finding.text)} {escape(finding.advice)}</p>")
    return html


def _person_notes(evidence: Evidence) -> list[str]:
    from eegda.patterns import Scalp

    rhythms, montage, trials = evidence.rhythms, evidence.rhythms.montage, evidence.trials
    signal = "as recorded" if montage.laplacian is None else "less the mean of its four neighbours (Laplacian)"
    notes = [f"Each channel is shown {signal}. Means of power are geometric."]
    if (n_lost := len(trials) - len(rhythms.y)) > 0:
        notes[0] += f" Of the {len(trials):,} trials, {n_lost} are spoilt or too near a recording's end, and left out."
    if bad := [name for name in trials.channels if name not in montage.names]:
        notes[0] += f" The bad channels {listing(bad)} are left out."
    if not rhythms.can_show_change:
        notes.append(
            "There is no rest before a cue, and there are no classes to compare, so the maps of desynchronisation "
            "are left out."
        )
    elif not rhythms.has_rest:
        notes.append(
            "These trials have no rest before the cue, so the change from rest is left out. Each class is compared "
            "with the mean of all trials instead."
        )
    if not montage.areas:
        notes.append("No channel is known to lie over a motor area, so others are shown. --montage gives positions.")
    elif not Scalp(montage.names, montage.positions).is_interpolated:
        notes.append("The channels are too few for scalp maps, so each is shown by itself.")
    return notes


def _decoder_notes(evidence: Evidence) -> list[str]:
    if len(evidence.patterns) > 1:
        return []
    if evidence.decoding.base is not None:
        return ["The base did not know these classes, so the patterns before calibration are left out."]
    if evidence.stored.subject is None:
        return ["This decoder is not calibrated, so the patterns after calibration are left out."]
    return ["The patterns before calibration are left out. To see them, name the base with --base."]


def _score_notes(evidence: Evidence) -> list[str]:
    if (performance := evidence.performance) is None:
        return ["The trials have no labels, so accuracy, confusion and reliability are left out."]
    accuracy = performance.accuracy
    notes = [f"The accuracy is {accuracy}, and chance is {percent(accuracy.chance)}."]
    notes[0] += f" {_ABOUT_ORIGINS[performance.origin]}"
    if check := evidence.stored.record.history[-1].check:
        notes.append(str(check))
    if scores := evidence.regions.scores:
        found = listing(f"{percent(score.accuracy)} from the {region}" for region, score in scores.items())
        notes.append(f"The audit's linear probe, cross-validated on this person alone, gets {found}.")
    else:
        notes.append("The audit of the cap's regions is left out: it needs 10-05 names and five trials of each class.")
    return notes
