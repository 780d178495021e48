"""The statistics as table cells, for the page and the terminal."""

import math

import pandas as pd

Cells = tuple[list[str], list[list[object]]]


def _number(value: float, form: str, scale: float = 1) -> str:
    return "-" if math.isnan(value) else format(scale * value, form)


def _interval(low: float, high: float, form: str) -> str:
    return "-" if math.isnan(low) else f"{100 * low:{form}} to {100 * high:{form}}"


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else _number(p, ".3f")


def summary_cells(summary: pd.DataFrame) -> Cells:
    header = ["method", "labels", "target data", "accuracy %", "95 % interval", "kappa", "AUC", "subjects above chance"]
    return header, [
        [
            row.method,
            row.n_labelled,
            row.target_access,
            _number(row.accuracy, ".1f", 100),
            _interval(row.ci_low, row.ci_high, ".1f"),
            _number(row.kappa, ".2f"),
            _number(row.auc, ".2f"),
            f"{row.n_above_chance} of {row.n_subjects} (over {100 * row.chance_threshold:.0f} %)",
        ]
        for row in summary.itertuples()
    ]


def comparison_cells(comparisons: pd.DataFrame) -> Cells:
    header = ["labels", "method", "versus", "difference, points", "95 % interval", "p (t)", "p (Wilcoxon)"]
    return header, [
        [
            row.n_labelled,
            row.method,
            row.versus,
            _number(row.difference, "+.1f", 100),
            _interval(row.ci_low, row.ci_high, "+.1f"),
            _p_value(row.p_t_holm),
            _p_value(row.p_wilcoxon_holm),
        ]
        for row in comparisons.itertuples()
    ]
