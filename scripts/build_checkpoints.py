"""Rebuild the released base models and their cards in checkpoints/.

Each is the `recommended` method on subjects 1-50 of PhysioNet's motor imagery runs, and `physionet` is its variant for
any cap. They have seen everyone, so their accuracy comes from the benchmarks, which train the same recipe in folds.
"""

import argparse
import textwrap
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import eegda
from eegda.decoder import stored_of
from eegda.methods._any_cap import USUAL_CAPS
from eegda.rest import fit_rest
from eegda.stored import Arrays
from eegda.trials import describe_signal

WIDE_LIMIT = (
    "Most of this score can be had from the frontal electrodes alone, probably from eye movements towards the cue. It "
    "is for comparing with published figures. Do not use it to drive anything; use `physionet-64`."
)


@dataclass(frozen=True)
class Base:
    purpose: str
    channels: str | None = None
    band: tuple[float, float] = (8, 30)
    window: tuple[float, float] = (0.5, 3.5)
    limit: str = ""
    method: str = "recommended"
    accuracy: str = "[Measured on people whom the recipe had not seen](../docs/results.md#without-labels)"


BASES = {
    "physionet": Base("any cap", method="any-cap"),
    "physionet-64": Base("a full 10-10 cap"),
    "physionet-64-wide": Base(
        "a full 10-10 cap, on the wide setting",
        None,
        (0.5, 40),
        (0, 3),
        WIDE_LIMIT,
        accuracy="Not measured; see [the audit](../docs/audit.md) for this setting",
    ),
    "physionet-22": Base("the cap of BCI Competition IV 2a", USUAL_CAPS[2]),
    "physionet-8": Base("an 8-channel motor cap", USUAL_CAPS[1]),
    "physionet-3": Base("C3, Cz and C4", USUAL_CAPS[0]),
}

CARD = """\
# {name}

A base for imagined left against right hand, for {base.purpose}. `scripts/build_checkpoints.py` writes it and this card.

| | |
|---|---|
| Classes | left, right |
| Channels | {channels} |
| Signal | 160 Hz, {signal} |
| Method | [`{base.method}`](../docs/method.md), seed 0 |
| Accuracy | {base.accuracy} |

## Data

2,250 trials: subjects 1-50, runs 4, 8 and 12 of the
[EEG Motor Movement/Imagery Dataset](https://physionet.org/content/eegmmidb/1.0.0/) on PhysioNet (Schalk et al. 2004;
Goldberger et al. 2000). It is under the Open Data Commons Attribution License, ODC-By 1.0. Keep this credit with the
model and with whatever is derived from it.

## Limits

{limits}
"""
LIMITS = [
    "The recipe was chosen on these subjects and folds, so expect less on other people.",
    "It has seen one laboratory, one amplifier and one day per person. "
    "Another reference, cue or timing may cost accuracy.",
    "Some people's imagery cannot be decoded: of these 50, several were not clearly above chance.",
    "It must adapt to a person's unlabelled trials, and does best when a run holds both classes about equally.",
    "Its predictions are left or right. With sliding windows it also knows [rest](../docs/control.md), and then "
    "gives no command. It is not a medical device.",
]


@cache
def rest_model(data: str) -> Arrays:
    """It fits itself to a cap, so one serves all bases."""
    return fit_rest(eegda.load(data, subjects="1-50", runs=[4, 8, 12], events="T0=rest,T1=left,T2=right"))


def build(name: str, args: argparse.Namespace) -> None:
    base = BASES[name]
    options = {"channels": base.channels, "band": base.band, "window": base.window}
    trials = eegda.load(args.data, subjects="1-50", runs=[4, 8, 12], events="T1=left,T2=right", **options)
    if not args.cards_only:
        stored = stored_of(eegda.pretrain(trials, base.method, threads=1))
        with_rest = replace(stored, arrays=stored.arrays | rest_model(args.data))
        eegda.Decoder(with_rest).save(args.out / f"{name}.safetensors", overwrite=True)
    limits = [
        textwrap.fill(limit, 120, initial_indent="- ", subsequent_indent="  ")
        for limit in filter(None, [base.limit, *LIMITS])
    ]
    signal = describe_signal(trials.preprocessing)
    card = CARD.format(
        name=name, base=base, signal=signal, channels=", ".join(trials.channels), limits="\n".join(limits)
    )
    (args.out / f"{name}.md").write_text(card, encoding="utf-8")
    print(f"Wrote {name}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="A folder with PhysioNet's S001/S001R04.edf and so on.")
    parser.add_argument("--only", nargs="+", choices=BASES, default=list(BASES))
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "checkpoints")
    parser.add_argument("--cards-only", action="store_true", help="Keep the models as they are.")
    args = parser.parse_args()
    for name in args.only:
        build(name, args)


if __name__ == "__main__":
    main()
