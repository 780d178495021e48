"""What sliding windows make of a class that is held for a minute, of a minute of rest, and of a new day.

Nobody held a class for a minute in these recordings, so such a minute is spliced from a person's trials of it.
A hand is decoded from a cold start, and after a minute of mixed trials. "predicted" is the share of windows whose most
probable class is the held one, and "right" and "wrong" are the shares of windows with a command.

With --2b, a base is also fine-tuned on sessions 1-3 of data set 2b, and session 4 gives the new day and the hands.
With --physionet, a minute of rest is spliced from run 12, for each base as it is and fine-tuned with rest on runs 4, 8.
"""

import argparse
import itertools
import logging
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
from benchmark_commands import CALIBRATIONS, calibrated, new_people
from threadpoolctl import threadpool_limits

import eegda
from eegda._support.console import percent, table

MINUTE, SLIDE = 60.0, 1.0
STEADY = (1.0, 3.75)  # the seconds after a cue in which a trial has settled
FADE_SECONDS = 0.1
HOLDS = ("none", "cold"), ("auto", "cold"), ("auto", "after a minute")

Results = dict[tuple[str, ...], list[list[float]]]


class Person:
    def __init__(self, file: Path, events: dict[str, str]) -> None:
        self.raw = mne.io.read_raw(file, verbose="error")
        self.sfreq, self.samples = self.raw.info["sfreq"], self.raw.get_data(units="uV")
        self.cues = [(n["onset"], events[n["description"]]) for n in self.raw.annotations if n["description"] in events]

    def minute_of(self, classes: set[str]) -> np.ndarray:
        """The trials of these classes in turn, repeated if need be. They fade into each other at constant power."""
        start, end, n_fade = (round(seconds * self.sfreq) for seconds in (*STEADY, FADE_SECONDS))
        onsets = [round(onset * self.sfreq) for onset, name in self.cues if name in classes]
        rising, step = np.sin(np.linspace(0, np.pi / 2, n_fade)), end - start - n_fade
        envelope = np.r_[rising, np.ones(step - n_fade), rising[::-1]]
        length = round(MINUTE * self.sfreq)
        spliced = np.zeros((len(self.samples), length + end))
        for index, at in enumerate(range(0, length, step)):
            piece = self.samples[:, onsets[index % len(onsets)] :][:, start:end]
            spliced[:, at : at + end - start] += (piece - piece.mean(1, keepdims=True)) * envelope
        return spliced[:, :length]

    def live(self, decoder: eegda.Decoder, adapt: str) -> eegda.LiveDecoder:
        return eegda.LiveDecoder(decoder, channels=self.raw.ch_names, sfreq=self.sfreq, slide=SLIDE, adapt=adapt)


def holding(person: Person, decoder: eegda.Decoder, name: str, adapt: str, start: str) -> list[float]:
    live = person.live(decoder, adapt)
    if start != "cold":
        live.push(person.minute_of({name for _, name in person.cues}))
    began = live.seconds
    decisions = [decision for decision in live.push(person.minute_of({name})) if decision.onset >= began]
    commands = np.array([decision.command or "rest" for decision in decisions])
    is_wrong = (commands != name) & (commands != "rest")
    n_starts = (is_wrong & (commands != np.array(["rest", *commands[:-1]]))).sum()
    predicted = np.mean([decision.predicted == name for decision in decisions])
    return [predicted, np.mean(commands == name), is_wrong.mean(), n_starts * 60 / (len(commands) * SLIDE)]


def new_day_accuracy(person: Person, decoder: eegda.Decoder, adapt: str) -> float:
    """Of the sliding windows that fall on a trial."""
    predicted = {round(d.onset, 3): d.predicted for d in person.live(decoder, adapt).push(person.samples)}
    return float(
        np.mean([predicted[at] == name for onset, name in person.cues if (at := round(onset, 3)) in predicted])
    )


def on_2b(folder: Path, base: eegda.Decoder, held: Results) -> None:
    accuracies = defaultdict(list)
    for own in sorted(folder.glob("sub-*")):
        tuned = eegda.finetune(base, eegda.load(own, like=base, sessions="1-3"))
        person = Person(own / f"{own.name}_ses-4.edf", {"left": "left", "right": "right"})
        for adapt in ("auto", "online"):
            accuracies[adapt].append(new_day_accuracy(person, tuned, adapt))
        for kind, decoder in {"base": base, "fine-tuned": tuned}.items():
            for (adapt, start), hand in itertools.product(HOLDS, ("left", "right")):
                held[kind, "a hand", adapt, start].append(holding(person, decoder, hand, adapt, start))
    print(table(["adapt", "accuracy on a new day"], [[key, percent(np.mean(own))] for key, own in accuracies.items()]))


def on_physionet(folder: Path, bases: list[str], held: Results) -> None:
    for base, own in new_people(folder, bases):
        person = Person(own / f"{own.name}R12.edf", CALIBRATIONS["fine-tuned with rest"])
        for kind in ("base", "fine-tuned with rest"):
            decoder = calibrated(base, own, CALIBRATIONS[kind])
            held[kind, "rest", "auto", "cold"].append(holding(person, decoder, "rest", "auto", "cold"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--2b", dest="bciiv2b", type=Path, help="The folder with sub-1/sub-1_ses-1.edf and so on.")
    parser.add_argument("--base-2b", default="physionet", help="The base for --2b.")
    parser.add_argument("--physionet", type=Path, help="The folder with S001, S002 and so on.")
    parser.add_argument("--bases", nargs="+", default=[], help="For --physionet, as in benchmark_commands.py.")
    args = parser.parse_args()
    logging.getLogger("eegda").setLevel(logging.ERROR)
    held: Results = defaultdict(list)
    with threadpool_limits(1):
        if args.bciiv2b:
            on_2b(args.bciiv2b, eegda.load_decoder(args.base_2b), held)
        if args.physionet:
            on_physionet(args.physionet, args.bases, held)
    means = {key: np.mean(figures, axis=0) for key, figures in sorted(held.items())}
    rows = [[*key, *map(percent, mean[:3]), f"{mean[3]:.1f}"] for key, mean in means.items()]
    print(table(["decoder", "held", "adapt", "start", "predicted", "right", "wrong", "wrong starts / min"], rows))


if __name__ == "__main__":
    main()
