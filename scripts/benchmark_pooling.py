"""The accuracy of bases from pooled sources, with the default method and no labels of the new people.

python scripts/benchmark_pooling.py caps|datasets --data DIR

DIR holds the folders physionet and bciiv2b. `caps` splits PhysioNet into two laboratories: 9 people on 64 channels at
160 Hz, and 31 on 22 channels at 128 Hz. `datasets` tests on sessions 4 and 5 of BCI Competition IV 2b.
"""

import argparse
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import eegda
from eegda._support.console import percent, quiet
from eegda.methods._any_cap import USUAL_CAPS

Result = tuple[str, eegda.Decoder, eegda.Trials]


def caps(data: Path, n_folds: int) -> Iterator[Result]:
    def load(channels: str | None, sfreq: int) -> eegda.Trials:
        return eegda.load(data / "physionet", runs="4,8,12", channels=channels, resample=sfreq)

    trials = {(n, sfreq): load(cap, sfreq) for n, cap in ((64, None), (22, USUAL_CAPS[-1])) for sfreq in (160, 128)}
    for fold in range(n_folds):
        tested = list(range(1 + fold, 51, 5))
        others = np.roll([number for number in range(1, 51) if number not in tested], -8 * fold).tolist()
        few, many = others[:9], others[9:]
        # Pooling brings both laboratories to the lower rate.
        pooled = eegda.pretrain([trials[64, 128].select(subjects=few), trials[22, 128].select(subjects=many)])
        for n, name, people in ((22, "all 40", others), (64, "the 9 alone", few)):
            yield f"{n} channels, pooled", pooled, trials[n, 128].select(subjects=tested)
            alone = eegda.pretrain(trials[n, 160].select(subjects=people))
            yield f"{n} channels, {name}", alone, trials[n, 160].select(subjects=tested)


def datasets(data: Path, n_folds: int) -> Iterator[Result]:
    physionet = eegda.load(data / "physionet", runs="4,8,12", channels="C3,Cz,C4")
    graz = eegda.load(data / "bciiv2b", resample=160)
    yield "PhysioNet", eegda.pretrain(physionet), graz.select(sessions="4-5")
    for fold in range(min(n_folds, 3)):
        tested = list(range(1 + fold, 10, 3))
        others = graz.select(subjects=[number for number in range(1, 10) if number not in tested])
        for name, source in (("2b", others), ("PhysioNet and 2b", [physionet, others])):
            yield name, eegda.pretrain(source), graz.select(subjects=tested, sessions="4-5")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["caps", "datasets"])
    parser.add_argument("--data", type=Path, default=os.environ.get("EEGDA_REAL_DATA"))
    parser.add_argument("--folds", type=int, default=5, choices=range(1, 6), help="Stop after this many folds.")
    args = parser.parse_args()
    hits = defaultdict(list)
    with quiet("eegda"):
        for name, base, trials in (caps if args.study == "caps" else datasets)(args.data, args.folds):
            hits[name] += list(base.predict(trials) == trials.labels)
            print(f"{name}: {percent(np.mean(hits[name]))} of {len(hits[name]):,} trials so far", flush=True)


if __name__ == "__main__":
    main()
