"""The report: one self-contained HTML page, with its figures and statistics as files beside it."""

import json
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegda._support.checks import listing
from eegda._support.console import quiet
from eegda.evaluation import (
    MOST_METHODS_IN_ALL_PAIRS,
    RESULT_COLUMNS,
    compare,
    read_chunks,
    read_manifest,
    read_table,
    subject_means,
    summarise,
    write_table,
)
from eegda.report import _accuracy_figures, _model_figures
from eegda.report._html import figure_section, html_table, write_page
from eegda.report._texts import comparison_cells, summary_cells

_ACCESS = (
    "Target data: <b>none</b>; <b>unlabelled</b>, all test trials without their labels; "
    "<b>online</b>, the test trials up "
    "to the current one; <b>labelled</b>, the calibration labels besides what the protocol's access allows; "
    "<b>learn</b>, as online, and each test trial's label after its decision."
)


def write_report(out: Path) -> Path:
    manifest = read_manifest(out)
    classes, means = manifest["classes"], subject_means(read_table(out / "results.csv", list(RESULT_COLUMNS)))
    n_classes = {name: manifest.get("n_scored_classes", {}).get(name, len(classes)) for name in means["subject"]}
    summary, comparisons = summarise(means, n_classes), compare(means)
    write_table(out / "summary.csv", summary)
    write_table(out / "comparisons.csv", comparisons)

    extra = out / "illustrations.json"
    illustrations = (
        json.loads(extra.read_text(encoding="utf-8")) if extra.exists() else {"methods": {}, "alignment": None}
    )
    with quiet():  # A font may lack a letter of a subject's name.
        figures = [
            *_accuracy_figures.method_figure(summary, means, min(n_classes.values())),
            *_accuracy_figures.curve_figure(summary, min(n_classes.values())),
            *_accuracy_figures.before_after_figure(means),
            *_accuracy_figures.scheme_figure(summary, manifest["config"]["methods"]),
            *_accuracy_figures.confusion_figure(_confusions(out, manifest), classes),
            *_model_figures.alignment_figure(illustrations["alignment"]),
            *_model_figures.embedding_figure(illustrations["methods"], classes),
            *_model_figures.search_figure(illustrations["methods"]),
            *_model_figures.pattern_figure(illustrations["methods"], manifest["channels"]),
        ]
        sections = [figure_section(shown, out) for shown in figures]

    protocol = manifest["config"]["protocol"]
    title = f"{protocol['name']} on {manifest['dataset']}"
    facts = [manifest["trials"], manifest["preprocessing"], f"{protocol['access']} access"]
    alerts = []
    if (out / "failures.txt").exists():
        alerts.append("Some jobs failed and are missing here; failures.txt lists them.")
    if manifest["dataset"].lower().startswith("simulated"):
        alerts.append("The data is simulated.")
    page = [
        f"<p>{escape('; '.join(filter(None, facts)))}.</p>",
        *(f'<p class="alert">{escape(alert)}</p>' for alert in alerts + manifest["notes"]),
        "<h2>Methods</h2><p>The subject is the unit: its repeats, seeds and sessions are averaged first. "
        "Guessing among "
        f"balanced classes exceeds the chance threshold at most 5 % of the time. {_ACCESS}</p>",
        html_table(*summary_cells(summary)),
        *_comparison_section(comparisons),
        *sections,
        f"<h2>Settings</h2><p>{escape(listing(' '.join(pair) for pair in manifest['versions'].items()))}</p>",
        "<details><summary>The resolved "
        f"study</summary><pre>{escape(json.dumps(manifest['config'], indent=1))}</pre></details>",
    ]
    write_page(out / "report.html", title, page)
    return out / "report.html"


def _confusions(out: Path, manifest: dict[str, Any]) -> dict[str, np.ndarray]:
    classes, protocol = manifest["classes"], manifest["config"]["protocol"]
    counts: dict[str, np.ndarray] = {}
    for chunk in read_chunks(out / "predictions.csv", ["method", "n_labelled", "label", "predicted"]):
        last = chunk if protocol["name"] == "within-subject" else chunk[chunk["n_labelled"] == protocol["labelled"][-1]]
        for (method, label, predicted), n in last.groupby(["method", "label", "predicted"], sort=False).size().items():
            counts.setdefault(method, np.zeros((len(classes),) * 2, int))[
                classes.index(label), classes.index(predicted)
            ] += n
    return counts


def _comparison_section(comparisons: pd.DataFrame) -> list[str]:
    if comparisons.empty:
        return []
    return [
        "<h2>Paired tests</h2><p>Two-sided, on the subjects' accuracies, with Holm's correction over this whole table. "
        f"With over {MOST_METHODS_IN_ALL_PAIRS} methods, each is compared with the first only.</p>",
        html_table(*comparison_cells(comparisons)),
    ]
