"""The accuracy of bases from pooled sources, with the default method and no labels of the new people.

python scripts/benchmark_pooling.py 22|64|datasets --data DIR

DIR holds the folders physionet and bciiv2b. `22` and `64` test on that many channels, in 5 folds, with PhysioNet split
into two laboratories: 9 people on 64 channels at 160 Hz, and 31 on 22 at 128 Hz. `datasets` tests on sessions 4 and 5
of BCI Competition IV 2b, in 3 folds.
"""

import argparse
import os
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import eegda
from eegda._support.console import percent, quiet
from eegda.config import MethodConfig, RunConfig
from eegda.decoder import Decoder
from eegda.methods import USUAL_CAPS, method_for
from eegda.pretraining import pretrain_base

Result = tuple[str, eegda.Decoder, eegda.Trials]


def caps(data: Path, n_channels: int, folds: list[int]) -> Iterator[Result]:
    """Of the pooled base, only the cap under test is trained, as with `--like`."""

    @cache
    def load(n: int, sfreq: int) -> eegda.Trials:
        channels = USUAL_CAPS[-1] if n == 22 else None
        return eegda.load(data / "physionet", runs="4,8,12", channels=channels, resample=sfreq)

    for fold in folds:
        tested = list(range(fold, 51, 5))
        others = np.roll([number for number in range(1, 51) if number not in tested], -8 * (fold - 1)).tolist()
        few, many = others[:9], others[9:]
        # Pooling brings both laboratories to the lower rate.
        sources = [load(64, 128).select(subjects=few), load(22, 128).select(subjects=many)]
        method, test = method_for(MethodConfig.parse("recommended")), load(n_channels, 128).select(subjects=tested)
        yield "pooled", Decoder(pretrain_base(method, sources, RunConfig(), test.channels)), test
        name, people = ("all 40", others) if n_channels == 22 else ("the 9 alone", few)
        trials = load(n_channels, 160)
        yield name, eegda.pretrain(trials.select(subjects=people)), trials.select(subjects=tested)


def datasets(data: Path, folds: list[int]) -> Iterator[Result]:
    physionet = eegda.load(data / "physionet", runs="4,8,12", channels="C3,Cz,C4")
    graz = eegda.load(data / "bciiv2b", resample=160)
    if 1 in folds:
        yield "PhysioNet", eegda.pretrain(physionet), graz.select(sessions="4-5")
    for fold in (fold for fold in folds if fold <= 3):
        tested = list(range(fold, 10, 3))
        others = graz.select(subjects=[number for number in range(1, 10) if number not in tested])
        for name, source in (("2b", others), ("PhysioNet and 2b", [physionet, others])):
            yield name, eegda.pretrain(source), graz.select(subjects=tested, sessions="4-5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["22", "64", "datasets"])
    parser.add_argument("--data", type=Path, default=os.environ.get("EEGDA_REAL_DATA"))
    parser.add_argument("--folds", type=int, nargs="+", default=[1, 2, 3, 4, 5], help="Run only these.")
    args = parser.parse_args()
    hits = defaultdict(list)
    is_datasets = args.study == "datasets"
    results = datasets(args.data, args.folds) if is_datasets else caps(args.data, int(args.study), args.folds)
    with quiet("eegda"):
        for name, base, trials in results:
            hits[name] += list(base.predict(trials) == trials.labels)
            print(f"{name}: {percent(np.mean(hits[name]))} of {len(hits[name]):,} trials so far", flush=True)


if __name__ == "__main__":
    main()
