"""Statistics with the subject as the unit: repeats, seeds and sessions are averaged first."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from eegda._support.console import quiet
from eegda.evaluation._scores import SCORES

MOST_METHODS_IN_ALL_PAIRS = 8
_COMPARISON_COLUMNS = [
    "n_labelled",
    "method",
    "versus",
    "n_subjects",
    "difference",
    "ci_low",
    "ci_high",
    "p_t",
    "p_wilcoxon",
]


def subject_means(results: pd.DataFrame) -> pd.DataFrame:
    if (results["protocol"] == "within-subject").all():  # Subjects differ in size there, but it is one point.
        results = results.assign(n_labelled=round(results["n_labelled"].mean()))
    columns = dict.fromkeys([*SCORES, "n_test", "seconds"], "mean") | {"target_access": "first"}
    return results.groupby(["method", "n_labelled", "subject"], sort=False).agg(columns).reset_index()


def confidence_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's 95 % interval of the mean."""
    if len(values) < 2:
        return np.nan, np.nan
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


def chance_threshold(n_trials: int, n_classes: int) -> float:
    """The accuracy that guessing among balanced classes exceeds at most 5 % of the time."""
    return float(stats.binom.ppf(0.95, n_trials, 1 / n_classes) / n_trials)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment. NaN stays NaN and does not count."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)))
    return adjusted


def summarise(means: pd.DataFrame, n_classes: Mapping[str, int]) -> pd.DataFrame:
    """`n_classes` is by subject, since data sets may differ in it."""
    rows = []
    for (method, n_labelled), group in means.groupby(["method", "n_labelled"], sort=False):
        low, high = np.clip(confidence_interval(group["accuracy"].to_numpy()), 0, 1)
        sizes = zip(group["subject"], group["n_test"], strict=True)
        thresholds = [chance_threshold(round(n_test), n_classes[subject]) for subject, n_test in sizes]
        rows.append(
            {
                "method": method,
                "n_labelled": n_labelled,
                "target_access": group["target_access"].iloc[0],
                "n_subjects": len(group),
            }
            | {"accuracy": group["accuracy"].mean(), "ci_low": low, "ci_high": high}
            | {name: group[name].mean() for name in (*SCORES[1:], "seconds")}
            | {"chance_threshold": np.median(thresholds), "n_above_chance": int((group["accuracy"] > thresholds).sum())}
        )
    order = {method: index for index, method in enumerate(means["method"].unique())}
    return pd.DataFrame(sorted(rows, key=lambda row: (order[row["method"]], row["n_labelled"])))


def compare(means: pd.DataFrame) -> pd.DataFrame:
    """Paired tests of accuracy at each number of labels: all pairs or, of many methods, each against the first."""
    rows = []
    for n_labelled, group in means.groupby("n_labelled"):
        methods = list(group["method"].unique())
        accuracy = group.pivot(index="subject", columns="method", values="accuracy")
        pairs = itertools.combinations(methods, 2)
        for versus, method in itertools.islice(
            pairs, None if len(methods) <= MOST_METHODS_IN_ALL_PAIRS else len(methods) - 1
        ):
            # Rounding makes equal accuracies tie exactly.
            gaps = (accuracy[method] - accuracy[versus]).dropna().to_numpy().round(12)
            if len(gaps):
                rows.append(
                    [n_labelled, method, versus, len(gaps), gaps.mean(), *confidence_interval(gaps), *_p_values(gaps)]
                )
    table = pd.DataFrame(rows, columns=_COMPARISON_COLUMNS)
    return table.assign(**{f"{name}_holm": holm(table[name].to_numpy(float)) for name in ("p_t", "p_wilcoxon")})


def _p_values(gaps: np.ndarray) -> tuple[float, float]:
    if len(gaps) < 2:
        return np.nan, np.nan
    if not gaps.any():
        return 1.0, 1.0
    with quiet():
        p_t = stats.ttest_1samp(gaps, 0).pvalue if np.ptp(gaps) else np.nan
        return float(p_t), float(stats.wilcoxon(gaps).pvalue)
