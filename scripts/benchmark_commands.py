"""Hits, false activations and delay of sliding windows on PhysioNet's continuous runs, for people new to the base.

Each subject's run 12 goes through a `LiveDecoder`: the base, or the base fine-tuned on runs 4 and 8, with or without a
class for rest. A command that starts from 1 s after a cue to 2 s after its imagery has ended belongs to that trial, and
the first one decides between hit and wrong. One that starts at any other time is a false activation.

A base of your own gets a rest model like that of the released ones, fitted to the subjects that it was trained on.
"""

import argparse
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import eegda
from eegda._support.charts import new_figure
from eegda._support.console import percent, table
from eegda.decoder import stored_of
from eegda.live import SLIDE_SECONDS
from eegda.live._commands import Commands
from eegda.rest import fit_rest

EARLIEST, LATEST = 1.0, 2.0
HANDS = {"T1": "left", "T2": "right"}
CALIBRATIONS = {"base": None, "fine-tuned": HANDS, "fine-tuned with rest": HANDS | {"T0": "rest"}}
CURVE = np.arange(0.2, 0.96, 0.05).round(2)


@dataclass(frozen=True)
class DecodedRun:
    classes: tuple[str, ...]
    default_threshold: float
    times: np.ndarray  # at which each window ends
    evidence: list[np.ndarray]
    trials: list[tuple[float, float, str]]  # onset, duration and class


class Score(NamedTuple):
    hits: float
    wrong: float
    false_per_minute: float
    silent: float
    delay: float


def with_rest_model(base: eegda.Decoder, data: Path) -> eegda.Decoder:
    stored = stored_of(base)
    if any(name.startswith("rest.") for name in stored.arrays):
        return base
    subjects = stored.record.history[0].subjects
    source = eegda.load(data, subjects=subjects, runs="4,8,12", events=HANDS | {"T0": "rest"})
    return eegda.Decoder(replace(stored, arrays=stored.arrays | fit_rest(source)))


def new_people(data: Path, names: list[str]) -> list[tuple[eegda.Decoder, Path]]:
    """Each base with the folder of each subject that it was not trained on."""
    people = []
    for base in map(eegda.load_decoder, names):
        seen, ready = base.info()["history"][0]["subjects"], with_rest_model(base, data)
        people += [(ready, folder) for folder in sorted(data.glob("S[0-9][0-9][0-9]")) if folder.name not in seen]
    if not people:
        raise SystemExit("The bases were trained on every subject. Pretrain one on some of them.")
    return people


def calibrated(base: eegda.Decoder, folder: Path, events: dict[str, str] | None) -> eegda.Decoder:
    return eegda.finetune(base, eegda.load(folder, like=base, runs="4,8", events=events)) if events else base


def decode(decoder: eegda.Decoder, folder: Path, smoothing: float | None) -> DecodedRun:
    raw = mne.io.read_raw(folder / f"{folder.name}R12.edf", verbose="error")
    signal = {"channels": raw.ch_names, "sfreq": raw.info["sfreq"]}
    live = eegda.LiveDecoder(decoder, **signal, slide=SLIDE_SECONDS, smoothing=smoothing)
    decisions, notes = live.push(raw.get_data(units="uV")), raw.annotations
    return DecodedRun(
        decoder.classes,
        live.threshold,
        np.array([decision.onset + decoder.preprocessing.window[1] for decision in decisions]),
        [decision.evidence for decision in decisions],
        [(n["onset"], n["duration"], HANDS[n["description"]]) for n in notes if n["description"] in HANDS],
    )


def score(runs: list[DecodedRun], threshold: float) -> Score:
    delays, n_trials, n_wrong, n_false, at_rest = [], 0, 0, 0, []
    for run in runs:
        gate, times = Commands(run.classes, threshold, smoothing=0, knows_rest=True), run.times
        commands = np.array([gate(*step) or "" for step in zip(times, run.evidence, strict=True)])
        starts = (commands != "") & (commands != np.array(["", *commands[:-1]]))
        is_rest = np.ones(len(times), dtype=bool)
        for onset, duration, name in run.trials:
            inside = (onset + EARLIEST <= times) & (times < onset + duration + LATEST)
            n_trials, is_rest = n_trials + 1, is_rest & ~inside
            for first in np.flatnonzero(inside & starts)[:1]:
                if commands[first] == name:
                    delays.append(times[first] - onset)
                else:
                    n_wrong += 1
        n_false += (starts & is_rest).sum()
        at_rest += commands[is_rest].tolist()
    minutes, delay = len(at_rest) * SLIDE_SECONDS / 60, np.median(delays) if delays else np.nan
    return Score(len(delays) / n_trials, n_wrong / n_trials, n_false / minutes, at_rest.count("") / len(at_rest), delay)


def draw_curves(decoded: dict[str, list[DecodedRun]], path: Path) -> None:
    figure = new_figure(7, 4)
    axes = figure.add_subplot()
    for index, (name, runs) in enumerate(decoded.items()):
        curve, default = (
            np.array([score(runs, threshold) for threshold in CURVE]),
            score(runs, runs[0].default_threshold),
        )
        colour = f"C{index}"
        axes.plot(curve[:, 2], 100 * curve[:, 0], color=colour, label=f"{name}: hits")
        axes.plot(curve[:, 2], 100 * curve[:, 1], "--", color=colour, label=f"{name}: wrong")
        axes.plot([default.false_per_minute] * 2, [100 * default.hits, 100 * default.wrong], "o", color=colour)
    axes.set(xlabel="False activations per minute of rest", ylabel="% of trials", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"{len(runs)} untrained people; thresholds {CURVE[0]} to {CURVE[-1]}, dots at the default", size=10)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(decoded), frameon=False, fontsize=9)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="The folder with S001, S002 and so on.")
    parser.add_argument("bases", nargs="+", help="Each is scored on the subjects that it was not trained on.")
    parser.add_argument("--thresholds", type=float, nargs="+", default=[0.4, 0.5, 0.6, 0.7, 0.8])
    parser.add_argument("--smoothing", type=float)
    parser.add_argument("--only", nargs="+", choices=CALIBRATIONS, default=list(CALIBRATIONS))
    parser.add_argument("--figure", type=Path, help="Draw the whole curve into this PNG file.")
    args = parser.parse_args()
    logging.getLogger("eegda").setLevel(logging.ERROR)
    with threadpool_limits(1):
        people = new_people(args.data, args.bases)
        decoded = {
            name: [
                decode(calibrated(base, folder, CALIBRATIONS[name]), folder, args.smoothing) for base, folder in people
            ]
            for name in args.only
        }
    rows = []
    for name, runs in decoded.items():
        default = runs[0].default_threshold
        for threshold in sorted({default, *args.thresholds}):
            shown = f"{threshold}, the default" if threshold == default else threshold
            hits, wrong, false, silent, delay = score(runs, threshold)
            rows.append([name, shown, percent(hits), percent(wrong), f"{false:.1f}", percent(silent), f"{delay:.1f}"])
    print(f"{len(people)} subjects, a decision every {SLIDE_SECONDS} s")
    print(table(["decoder", "threshold", "hits", "wrong", "false / min of rest", "silent at rest", "delay s"], rows))
    if args.figure:
        draw_curves(decoded, args.figure)


if __name__ == "__main__":
    main()
