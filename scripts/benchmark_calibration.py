"""The accuracy of the default method and what labels add to it, through the command line with default flags.

`caps` scores PhysioNet's usual caps in 5 folds by subject, with no labels. `runs` holds out each of its runs in turn,
and takes the labels of the other two. `days` fine-tunes physionet-3 on sessions 1-3 of BCI Competition IV 2b and tests
on sessions 4-5. Decoders and predictions are kept in --work. The check is skipped, as it changes no decoder.
"""

import argparse
from pathlib import Path

import pandas as pd
from _folds import IMAGERY, accuracies, calibration_error, eegda, fold_bases, predict
from scipy.stats import ttest_rel

from eegda._support.console import table
from eegda.methods._any_cap import USUAL_CAPS

RUNS = 4, 8, 12
# Labels, the sessions that they come from, and the share of those sessions' trials.
DAYS = [(20, "3", 1 / 6), (60, "3", 1 / 2), (120, "3", 1), (240, "2-3", 1), (360, "1-3", 1)]
ONLINE_DAYS = "0", "120", "360"
MODES = {"auto": "default", "online": "--adapt online"}

Results = dict[tuple[str, str], pd.DataFrame]  # by labels and --adapt


def finetune(out: Path, *words: object) -> Path:
    config = out.with_name("no-check.yaml")
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text("version: 1\nmethod: {finetune: {check_folds: 0}}\n", encoding="utf-8")
    return eegda(out, "finetune", *words, "--config", config, "--log-dir", out.with_name("logs"))


def across_days(data: str, work: Path) -> Results:
    decoders: dict[str, object] = {"0": "physionet-3"}
    for n_labels, sessions, share in DAYS:
        flags = "--sessions", sessions, "--share", share
        decoders[str(n_labels)] = finetune(work / f"labels-{n_labels}", "physionet-3", data, *flags)
    (last := work / "day-by-day").mkdir(exist_ok=True)
    for first in sorted(finetune(work / "day-1", "physionet-3", data, "--sessions", 1).glob("*.safetensors")):
        own = data, "--subjects", first.stem, "--sessions"
        second = finetune(work / f"day-2-{first.name}", first, *own, 2)
        finetune(last / first.name, second, *own, 3)
    decoders["360, day by day"] = last
    return {
        (name, mode): predict(work / f"{name}-{mode}.csv", decoder, data, "--sessions", "4-5", "--adapt", mode)
        for name, decoder in decoders.items()
        for mode in (MODES if name in ONLINE_DAYS else ["auto"])
    }


def across_caps(data: str, work: Path) -> Results:
    parts: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for base, _, tested in fold_bases(data, work.parent):
        for channels in (None, *reversed(USUAL_CAPS)):
            name = f"{channels.count(',') + 1 if channels else 64} channels"
            flags = "--subjects", tested, *IMAGERY, *(("--channels", channels) if channels else ())
            for mode in MODES:
                found = predict(work / f"{name}-{base.stem}-{mode}.csv", base, data, *flags, "--adapt", mode)
                parts.setdefault((name, mode), []).append(found)
    return {key: pd.concat(frames) for key, frames in parts.items()}


def across_runs(data: str, work: Path) -> Results:
    parts: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for fold, (base, _, tested) in enumerate(fold_bases(data, work.parent)):
        own = data, "--subjects", tested, "--runs"
        cases = [("0", base, run) for run in RUNS]
        for run in RUNS:
            others = ",".join(str(other) for other in RUNS if other != run)
            cases.append(("30", finetune(work / f"tuned-{fold}-{run}", base, *own, others), run))
        for name, decoder, runs in cases:
            for mode in MODES:
                found = predict(work / f"{name}-{fold}-{runs}-{mode}.csv", decoder, *own, runs, "--adapt", mode)
                parts.setdefault((name, mode), []).append(found)
    return {key: pd.concat(frames) for key, frames in parts.items()}


def summary(results: Results, baseline: str) -> str:
    rows = []
    for (name, mode), predictions in results.items():
        own, without = accuracies(predictions), accuracies(results[baseline, mode])
        p_value = f"{ttest_rel(own, without).pvalue:.3f}" if name != baseline else "-"
        scores = f"{own.mean():.1f}", f"{(own - without).mean():+.1f}", p_value, f"{calibration_error(predictions):.1f}"
        rows.append([name, mode, *scores])
    return table(["cap or labels", "adapt", "accuracy %", "gain", "paired p", "calibration error"], rows)


def draw(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    counts = [0, *(n_labels for n_labels, *_ in DAYS)]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    mean, each = figure.subplots(1, 2)
    for (mode, label), marker in zip(MODES.items(), "os", strict=True):
        scores = pd.DataFrame({n: accuracies(results[str(n), mode]) for n in counts if (str(n), mode) in results})
        mean.plot(scores.columns, scores.mean(), marker=marker, label=label)
        if mode == "auto":
            each.plot(counts, scores.T, marker=".", color="C0", linewidth=1)
    mean.legend(frameon=False, loc="lower right")
    for axes, title in (mean, f"Mean of {len(scores)} people"), (each, "Each person, by default"):
        axes.set(title=title, xlabel="Labelled trials from earlier days", ylabel="Accuracy on days 4 and 5 (%)")
        axes.set_xticks([0, 60, 120, 240, 360])
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["caps", "runs", "days"])
    parser.add_argument("data", help="The folder of 2b for days, and of PhysioNet otherwise.")
    parser.add_argument("--work", type=Path, default=Path("runs/folds"))
    parser.add_argument("--figure", type=Path, help="With days, draw the calibration curve here.")
    args = parser.parse_args()
    (work := args.work / args.study).mkdir(parents=True, exist_ok=True)
    if args.study == "caps":
        print(summary(across_caps(args.data, work), "64 channels"))
        return
    if args.study == "runs":
        print(summary(across_runs(args.data, work), "0"))
        return
    print(summary(results := across_days(args.data, work), "0"))
    if args.figure:
        draw(results, args.figure)


if __name__ == "__main__":
    main()
