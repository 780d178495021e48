"""How often `explain` gives each verdict on PhysioNet's 50 people, as recorded and with faults planted.

Each person is explained with a base that was trained without them, unless --base names one.
"""

import argparse
import logging
from collections import Counter
from pathlib import Path

import eegda
from eegda._support.console import table
from eegda._support.selection import Selector
from eegda.signal import subject_folds

RUNS, EVENTS = [4, 8, 12], "T1=left,T2=right"
CONDITIONS = {
    "as recorded": {"events": EVENTS},
    "swapped": {"events": "T1=right,T2=left"},
    "markers 2 s early": {"events": EVENTS, "cue_delay": -2.0},
    "markers 2 s late": {"events": EVENTS, "cue_delay": 2.0},
}


def bases_by_subject(args: argparse.Namespace) -> dict[str, eegda.Decoder]:
    trials = eegda.load(args.data, subjects="1-50", runs=RUNS, events=EVENTS)
    if args.base:
        return dict.fromkeys(trials.subjects.tolist(), eegda.load_decoder(args.base))
    folds, bases = subject_folds(trials, args.folds), {}
    for fold in range(args.folds):
        if not (path := args.work / f"fold-{fold}.safetensors").exists():
            eegda.pretrain(trials[folds != fold], epochs=args.epochs).save(path)
        bases |= dict.fromkeys(trials.subjects[folds == fold].tolist(), eegda.load_decoder(path))
    return dict(sorted(bases.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("--base", help="One base for all, which may have seen these people.")
    parser.add_argument("--subjects", default="1-50", help="Those to explain.")
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--epochs", type=int)
    parser.add_argument("--work", type=Path, default=Path("runs/verdicts"), help="Keeps the folds' bases for a rerun.")
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    args = parser.parse_args()
    logging.getLogger("eegda").setLevel(logging.ERROR)
    bases = bases_by_subject(args)
    bases = {subject: bases[subject] for subject in Selector("subject", args.subjects).pick(bases)}
    for condition in args.conditions:
        verdicts, findings = Counter(), Counter()
        for subject, base in bases.items():
            explanation = eegda.explain(base, args.data, subjects=subject, runs=RUNS, **CONDITIONS[condition])
            verdicts[explanation.verdict] += 1
            findings.update({finding.name for finding in explanation.findings})
            print(f"{condition}: {explanation!r}", flush=True)
        rows = [[name, verdicts[name], n] for name, n in findings.most_common()]
        print(f"\n{table([condition, 'as the verdict', 'among the findings'], rows)}\n", flush=True)


if __name__ == "__main__":
    main()
