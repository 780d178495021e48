"""Accuracy of the base for any cap on unusual caps, for people whom it has not seen, and the time to fit it to each.

It is trained in 5 folds by subject on PhysioNet's 64 channels. A cap's trials are cut from the same recordings.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
from _folds import fold_bases

import eegda
from eegda._support.console import table
from eegda.decoder import stored_of

CAPS = {
    "Unicorn": "Fz,C3,Cz,C4,Pz,PO7,Oz,PO8",
    "Crown": "CP3,C3,F5,PO3,PO4,F6,C4,CP4",
    "EPOC": "AF3,F7,F3,FC5,T7,P7,O1,O2,P8,T8,FC6,F4,F8,AF4",
    "EPOC's 6 frontmost": "AF3,F7,F3,F4,F8,AF4",
    "OpenBCI Ultracortex": "Fp1,Fp2,C3,C4,P7,P8,O1,O2",
    "The 8 against Fz": "FC3-Fz,FC4-Fz,C3-Fz,Cz-Fz,C4-Fz,CP3-Fz,CP4-Fz,CPz-Fz",
    "Three bipolar pairs": "FC3-CP3,FCz-CPz,FC4-CP4",
    "The 8 without CP3": "FC3,FC4,C3,Cz,C4,CP4,CPz",
}


def on_cap(trials: eegda.Trials, names: list[str]) -> eegda.Trials:
    data = trials.data
    rows = [[data[:, trials.channels.index(end)] for end in name.split("-")] for name in names]
    samples = np.stack([ends[0] - sum(ends[1:]) for ends in rows], axis=1)
    who = {"subjects": trials.subjects, "runs": trials.runs}
    return eegda.Trials(samples, trials.labels, channels=names, sfreq=trials.sfreq, **who)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("--work", type=Path, default=Path("runs/folds"), help="Keeps the folds' bases for a rerun.")
    parser.add_argument("--caps", nargs="+", help="Some of the names. [default: all]")
    parser.add_argument("--adapt", nargs="+", default=["auto", "online"])
    args = parser.parse_args()
    folds = list(fold_bases(args.data, args.work))
    logging.getLogger("eegda").setLevel(logging.ERROR)
    trials = eegda.load(args.data, subjects="1-50", runs=[4, 8, 12], events="T1=left,T2=right")
    caps = CAPS | {
        "The 64 without C3": ",".join(n for n in trials.channels if n != "C3"),
    }
    results = {name: [] for name in args.caps or caps}
    for path, _, tested in folds:
        base = eegda.load_decoder(path)
        for name, rows in results.items():
            new, start = on_cap(trials.select(subjects=tested), caps[name].split(",")), time.process_time()
            stored_of(base, new)
            seconds = time.process_time() - start
            rows.append([seconds, *(100 * np.mean(base.predict(new, adapt=mode) == new.labels) for mode in args.adapt)])
    means = {name: np.mean(rows, axis=0) for name, rows in results.items()}
    lines = [[name, f"{mean[0]:.2f}", *(f"{value:.1f}" for value in mean[1:])] for name, mean in means.items()]
    print(table(["cap", "fitting, CPU s", *args.adapt], lines))


if __name__ == "__main__":
    main()
