"""Running the command line from a benchmark, and bases that have not seen some of PhysioNet's people."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from eegda.cli import main as command_line

N_FOLDS, N_BINS = 5, 15
IMAGERY = "--runs", "4,8,12", "--events", "T1=left,T2=right"


def eegda(out: Path, *words: object) -> Path:
    """Does nothing if `out` exists, so that a rerun does only what is missing."""
    if not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
            command_line([*map(str, words), "--out", str(out)])
    if not out.exists():
        raise SystemExit(f"eegda {words[0]} did not write {out}.")
    return out


def predict(out: Path, *words: object) -> pd.DataFrame:
    return pd.read_csv(eegda(out, "predict", *words))


def fold_bases(data: str, work: Path) -> Iterator[tuple[Path, str, str]]:
    """For each fold: a base for any cap by the recipe of `physionet`, its subjects, and the held-out ones."""
    for fold in range(N_FOLDS):
        tested = range(fold + 1, 51, N_FOLDS)
        source = ",".join(str(subject) for subject in range(1, 51) if subject not in tested)
        flags = "--subjects", source, *IMAGERY, "--method", "any-cap", "--threads", 1, "--log-dir", work / "logs"
        yield eegda(work / f"fold-{fold}.safetensors", "pretrain", data, *flags), source, ",".join(map(str, tested))


def accuracies(predictions: pd.DataFrame) -> pd.Series:
    return 100 * (predictions.label == predictions.predicted).groupby(predictions.subject).mean()


def calibration_error(predictions: pd.DataFrame) -> float:
    """The mean gap between confidence and accuracy, over equal bins of confidence, in points."""
    confidence = predictions.filter(like="p_").max(axis=1).to_numpy()
    gaps = confidence - (predictions.label == predictions.predicted).to_numpy()
    return float(100 * np.abs(np.bincount((confidence * N_BINS).astype(int), gaps)).sum() / len(gaps))
