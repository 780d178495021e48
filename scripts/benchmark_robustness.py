"""How much accuracy bad electrodes, artefacts and imbalanced runs cost, on real recordings with simulated faults.

A base for each cap is trained on PhysioNet's subjects 1-25 and tested on 26-50, with no labels of theirs. Each run is
spoilt before it is filtered, at a random motor electrode, size and time. Losses are in points, on the same trials.
"""

import argparse
import logging
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import mne
import numpy as np
from _spoiling import FAULTS

import eegda
from eegda._support.console import log, table
from eegda.guard import Faults
from eegda.methods import Predictor
from eegda.signal import clean_name, condition, cut_windows

CAPS = {"64": None, "8": "FC3,FC4,C3,Cz,C4,CP3,CP4,CPz", "3": "C3,Cz,C4"}
MOTOR_ELECTRODES = {"C3": 3, "C4": 3, "CP3": 1, "CP4": 1, "FC3": 1, "FC4": 1}  # with how often each is hit
RUNS, SFREQ = (4, 8, 12), 160.0


@dataclass(frozen=True)
class RawRun:
    subject: int
    number: int
    samples: np.ndarray
    channels: list[str]
    cues: np.ndarray
    labels: np.ndarray


def read_runs(folder: Path, subjects: range) -> Iterator[RawRun]:
    for subject in subjects:
        for number in RUNS:
            raw = mne.io.read_raw_edf(folder / f"S{subject:03d}" / f"S{subject:03d}R{number:02d}.edf", verbose="error")
            is_cue = (texts := raw.annotations.description) != "T0"
            samples, channels = (1e6 * raw.get_data()).astype(np.float32), list(map(clean_name, raw.ch_names))
            labels = np.where(texts[is_cue] == "T1", "left", "right")
            yield RawRun(subject, number, samples, channels, raw.annotations.onset[is_cue], labels)


def base_for(cap: str, args: argparse.Namespace) -> eegda.Decoder:
    if not (path := args.work / f"base-{cap}.safetensors").exists():
        source = eegda.load(args.data, subjects="1-25", runs=RUNS, events="T1=left,T2=right", channels=CAPS[cap])
        eegda.pretrain(source, threads=1).save(path)
    return eegda.load_decoder(path)


def trials_of(runs: list[RawRun], base: eegda.Decoder, fault: str | None, seed: int) -> eegda.Trials:
    weights = np.array([MOTOR_ELECTRODES.get(name, 0) for name in base.channels])
    parts = []
    for run in runs:
        samples = run.samples[[run.channels.index(name) for name in base.channels]].astype(float)
        rng = np.random.default_rng([seed, run.subject, run.number])
        if fault:
            FAULTS[fault](samples, rng.choice(len(weights), p=weights / weights.sum()), SFREQ, run.cues, rng)
        filtered = condition(samples, SFREQ, SFREQ, base.preprocessing)
        data, inside = cut_windows(filtered, SFREQ, run.cues, base.preprocessing.window)
        parts.append((data, run.labels[inside], [run.subject] * len(data), [run.number] * len(data)))
    data, labels, subjects, numbers = map(np.concatenate, zip(*parts, strict=True))
    return eegda.Trials(data, labels, channels=base.channels, sfreq=SFREQ, subjects=subjects, runs=numbers)


def is_right(base: eegda.Decoder, trials: eegda.Trials, adapt: str, guard: bool = True) -> np.ndarray:
    def unchecked(self: Predictor, x: eegda.Trials) -> tuple[eegda.Trials, list[Faults]]:
        return x, [Faults(np.zeros(len(x.channels), np.int8), np.zeros(1, bool))] * len(x)

    with nullcontext() if guard else mock.patch.object(Predictor, "checked", unchecked):
        return base.predict(trials, adapt=adapt) == trials.labels


def fault_table(runs: list[RawRun], bases: dict[str, eegda.Decoder], args: argparse.Namespace) -> str:
    modes = [(mode, True) for mode in args.adapt] + [(args.adapt[0], False)] * args.unguarded
    header, columns = ["Points lost"], []
    for cap, base in bases.items():
        header += [f"{cap} {mode if guard else 'unguarded'}" for mode, guard in modes]
        trials = trials_of(runs, base, None, args.seed)
        clean = {mode: 100 * is_right(base, trials, mode).mean() for mode in args.adapt}
        bare = {mode: 100 * is_right(base, trials, mode, guard=False).mean() for mode in args.adapt}
        rows = [
            [(clean if guard else bare)[mode] for mode, guard in modes],
            [bare[mode] - clean[mode] if guard else 0 for mode, guard in modes],
        ]
        for fault in args.faults:
            trials = trials_of(runs, base, fault, args.seed)
            rows.append(
                [(clean if g else bare)[mode] - 100 * is_right(base, trials, mode, g).mean() for mode, g in modes]
            )
        columns.append(rows)
    names = ["(accuracy when clean)", "clean, by the guard", *args.faults]
    return table(
        header, [[name, *(f"{x:.1f}" for x in row)] for name, row in zip(names, np.hstack(columns), strict=True)]
    )


def with_runs(trials: eegda.Trials, runs: np.ndarray) -> eegda.Trials:
    layout = {"channels": trials.channels, "sfreq": trials.sfreq}
    return eegda.Trials(trials.data, trials.labels, subjects=trials.subjects, runs=runs, **layout)


def mostly(name: str, trials: eegda.Trials, rng: np.random.Generator) -> np.ndarray:
    """The positions of each run's trials of one class, and of a quarter as many of the other."""
    kept = []
    for subject, run in dict.fromkeys(zip(trials.subjects, trials.runs, strict=True)):
        own = (trials.subjects == subject) & (trials.runs == run)
        many, few = np.flatnonzero(own & (trials.labels == name)), np.flatnonzero(own & (trials.labels != name))
        kept += [*many, *rng.choice(few, round(len(many) / 4), replace=False)]
    return np.sort(kept)


def imbalanced_losses(base: eegda.Decoder, trials: eegda.Trials, adapt: str, seed: int) -> dict[str, float]:
    """Each person's 45 trials are one run here, so that it is still of a usual length once it is thinned out."""
    trials, rng = with_runs(trials, np.ones(len(trials), int)), np.random.default_rng(seed)
    balanced, lost, lost_by_class = is_right(base, trials, adapt).astype(float), [], []
    for name in trials.classes:
        kept = mostly(name, trials, rng)
        lost.append(balanced[kept] - is_right(base, trials[kept], adapt))
        lost_by_class += [lost[-1][trials.labels[kept] == each].mean() for each in trials.classes]
    in_order = trials[np.argsort(trials.y, kind="stable")]
    return {
        "80 % in one class": np.concatenate(lost).mean(),
        "the same, balanced accuracy": np.mean(lost_by_class),
        "one class, then the other": balanced.mean() - is_right(base, in_order, adapt).mean(),
        "one file per class": balanced.mean() - is_right(base, with_runs(in_order, in_order.y), adapt).mean(),
        "the same, with --adapt session": balanced.mean()
        - is_right(base, with_runs(in_order, in_order.y), "session").mean(),
    }


def imbalanced_table(runs: list[RawRun], bases: dict[str, eegda.Decoder], args: argparse.Namespace) -> str:
    columns = {
        f"{cap} {mode}": imbalanced_losses(base, trials_of(runs, base, None, args.seed), mode, args.seed)
        for cap, base in bases.items()
        for mode in args.adapt
    }
    names = next(iter(columns.values()))
    return table(
        ["Points lost", *columns], [[n, *(f"{100 * each[n]:.1f}" for each in columns.values())] for n in names]
    )


def main() -> None:
    tables = {"faults": fault_table, "imbalanced": imbalanced_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--caps", nargs="+", choices=CAPS, default=["64", "8"])
    parser.add_argument("--adapt", nargs="+", choices=["auto", "online"], default=["auto", "online"])
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--unguarded", action="store_true", help="Add a column with the guard taken out.")
    parser.add_argument("--seed", type=int, default=0, help="Of the faults.")
    parser.add_argument("--work", type=Path, default=Path("runs/robustness"), help="Where the bases are kept.")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    log.setLevel(logging.ERROR)
    bases, runs = {cap: base_for(cap, args) for cap in args.caps}, list(read_runs(args.data, range(26, 51)))
    for name in args.tables:
        print(tables[name](runs, bases, args), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
