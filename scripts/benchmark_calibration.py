"""The default method's calibration curve on PhysioNet, with each of the three runs held out in turn.

The labels come from the other two runs, because labels drawn from a balanced test run would hint at the classes of its
other trials. The bases are trained once and kept in --out.
"""

import argparse
from pathlib import Path

import pandas as pd
from scipy.stats import ttest_1samp

import eegda
from eegda._support.console import table

RUNS = {4, 8, 12}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("--out", type=Path, default=Path("runs/calibration"))
    parser.add_argument("--access", default="offline", choices=["offline", "online", "calibration"])
    parser.add_argument("--labelled", default="0,10,20,30")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    trials = eegda.load(args.data, subjects="1-50", runs=sorted(RUNS))
    shared = {"name": "cross-subject", "folds": 5, "draws": "random"}
    shared |= {name: getattr(args, name) for name in ("access", "labelled", "repeats")}
    parts = [{"target": {"runs": [run]}, "calibration": {"runs": sorted(RUNS - {run})}} for run in sorted(RUNS)]
    results = pd.concat(eegda.evaluate(trials, out=args.out, protocol=shared | part, jobs=args.jobs) for part in parts)
    scores = 100 * results.pivot_table("accuracy", "subject", "n_labelled")
    gains = scores.sub(scores.iloc[:, 0], axis=0)
    rows = [
        [
            n,
            f"{scores[n].mean():.1f}",
            f"{gains[n].mean():+.1f}",
            f"{ttest_1samp(gains[n], 0).pvalue:.3f}" if gains[n].any() else "-",
        ]
        for n in scores
    ]
    print(table(["labels", "accuracy %", "gain", "paired p"], rows))


if __name__ == "__main__":
    main()
