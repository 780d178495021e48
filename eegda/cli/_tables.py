"""What the commands print about their results."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from eegda._support.checks import counted, listing
from eegda._support.console import percent, table
from eegda._support.selection import natural_sorted
from eegda.decoder import Decoder, Predictions, stored_of
from eegda.explanation import swapped_classes
from eegda.stored import FinetuneCheck


def check_table(decoders: Sequence[Decoder], paths: Sequence[Path]) -> str:
    def cells(check: FinetuneCheck | None) -> list[str]:
        if check is None:
            return ["-", "-", "not checked"]
        return [percent(check.accuracy_before), percent(check.accuracy_after), check.verdict]

    rows = [
        [decoder.subject, stored_of(decoder).record.history[-1].n_labelled, *cells(decoder.check), path]
        for decoder, path in zip(decoders, paths, strict=True)
    ]
    checks = [decoder.check for decoder in decoders if decoder.check]
    if len(checks) > 1:
        before, after = np.mean([[check.accuracy_before, check.accuracy_after] for check in checks], axis=0)
        rows.append(["mean", "", percent(before), percent(after), "", ""])
    lines = [table(["subject", "trials", "before", "after", "fine-tuning", "wrote"], rows)]
    if checks:
        held_out = " or ".join(dict.fromkeys(check.held_out for check in checks))
        lines.append(
            f"Before and after are cross-validated, with {held_out} held out: no trial is scored by a decoder that "
            "had its label."
        )
    return "\n".join(lines)


def accuracy_table(groups: Sequence[Predictions]) -> str:
    subjects = np.concatenate([group.trials.subjects for group in groups])
    y = np.concatenate([group.trials.y for group in groups])
    predicted = np.concatenate([group.probabilities.argmax(1) for group in groups])
    was_trained_on = np.concatenate([group.was_trained_on for group in groups])
    is_scored, is_right = (y >= 0) & ~was_trained_on, predicted == y
    selections = [(subject, subjects == subject) for subject in natural_sorted(subjects)]
    if len(selections) > 1:
        selections.append(("all", np.ones(len(y), dtype=bool)))

    rows = []
    for name, own in selections:
        hits = is_right[own & is_scored]
        rows.append([name, own.sum(), len(hits), percent(hits.mean()) if len(hits) else "-"])
    lines = [table(["subject", "trials", "scored", "accuracy"], rows)]
    if was_trained_on.any():
        lines.append(f"Not scored: {counted(int(was_trained_on.sum()), 'trial')} that the decoder was trained on.")
    return "\n".join([*lines, *(line for group in groups for line in _swap_warnings(group, len(groups) == 1))])


def _swap_warnings(predictions: Predictions, is_everyone: bool) -> Iterator[str]:
    trials = predictions.trials
    is_scored, subjects = (trials.y >= 0) & ~predictions.was_trained_on, natural_sorted(trials.subjects)
    selections = [(subject, is_scored & (trials.subjects == subject)) for subject in subjects]
    if len(subjects) > 1:
        selections.append(("all" if is_everyone else f"{listing(subjects, 3)} together", is_scored))
    for name, own in selections:
        for first, second in swapped_classes(trials[own], predictions.probabilities[own]):
            yield f"Far below chance for {name}: {first} and {second} may be swapped. Check --events."
