"""What each part of the default method is worth, with no labels: the accuracy without it, one part at a time.

PhysioNet is scored in 5 folds by subject, on 8 and 64 channels. Sessions 4 and 5 of 2b are scored with `physionet-3`.
Each part is taken out of the finished bases. The study `ablation-physionet` varies their training instead.
"""

import argparse
import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from _folds import fold_bases

import eegda
from eegda._support.console import table
from eegda.config import RunConfig
from eegda.decoder import predictor_of, stored_of
from eegda.methods._any_cap import USUAL_CAPS
from eegda.stored import Stored


def with_weights(*factors: float) -> Callable[[Stored], Stored]:
    return lambda base: replace(base, arrays=base.arrays | {"member_weights": np.array(factors)})


def without_the_mirrored_network(base: Stored) -> Stored:
    kept = {name: array for name, array in base.arrays.items() if not name.startswith(("mirror", "reflection"))}
    return replace(base, arrays=kept)


def adapting(**settings: object) -> Callable[[Stored], Stored]:
    return lambda base: base.as_method(base.method.updated(adapt=base.method.adapt.updated(**settings)))


@dataclass(frozen=True)
class Without:
    change: Callable[[Stored], Stored] = lambda base: base
    adapt: str = "auto"
    is_guarded: bool = True


PARTS = {
    "Nothing": Without(),
    "The guard": Without(is_guarded=False),
    "All adaptation to the run": Without(adapt="none"),
    "Adapting run by run": Without(adapt="session"),
    "AdaBN and centring": Without(adapting(batch_norm="source")),
    "The networks": Without(with_weights(0, 1)),
    "The mirrored network": Without(without_the_mirrored_network),
    "The covariance member": Without(with_weights(1, 0)),
    "Weights from the source": Without(with_weights(0.5, 0.5)),
    "Self-training": Without(adapting(self_training=False)),
}


def accuracy(base: Stored, test: eegda.Trials, part: Without) -> float:
    predictor = predictor_of(part.change(base), RunConfig(), part.adapt)
    if not part.is_guarded:
        predictor.checked = lambda trials: (trials, [None] * len(trials))
    return 100 * float(np.mean(predictor.decode(test).argmax(1) == base.conform(test).y))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("physionet", help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("days", help="The folder of 2b.")
    parser.add_argument("--work", type=Path, default=Path("runs/folds"), help="Keeps bases and scores for a rerun.")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    folds = list(fold_bases(args.physionet, args.work))
    logging.getLogger("eegda").setLevel(logging.ERROR)

    @cache
    def physionet(channels: str | None) -> eegda.Trials:
        return eegda.load(
            args.physionet, subjects="1-50", runs=[4, 8, 12], events="T1=left,T2=right", channels=channels
        )

    def in_folds(trials: eegda.Trials, part: Without) -> float:
        scores = [accuracy(stored_of(base, trials), trials.select(subjects=new), part) for base, _, new in folds]
        return float(np.mean(scores))

    days, rows = eegda.load(args.days, sessions="4-5", like="physionet-3"), []
    for name in args.parts:
        if not (path := args.work / f"without {name}.json").exists():
            scores = [in_folds(physionet(channels), PARTS[name]) for channels in (USUAL_CAPS[1], None)]
            scores.append(accuracy(stored_of("physionet-3"), days, PARTS[name]))
            path.write_text(json.dumps(scores))
        scores = json.loads(path.read_text())
        rows.append([name, *(f"{score:.1f}" for score in scores), f"{np.mean(scores):.2f}"])
    print(table(["without", "8 channels", "64 channels", "2b", "mean"], rows))


if __name__ == "__main__":
    main()
