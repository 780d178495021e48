from pathlib import Path

import numpy as np
import pytest
from helpers import make_raw, read_csv, write

from eegda import Preprocessing
from eegda.evaluation.audit import _conditions as named
from eegda.evaluation.audit._scoring import Score
from eegda.evaluation.audit._verdict import judge

DATA, WIDE = "simulated:subjects=5,sessions=1,eyes=", "--band 0.5 40 --window 0 3"


def accuracies(folder):
    rows = read_csv(f"{folder}/audit.csv")
    return {row["condition"]: float(row["balanced_accuracy"] or "nan") for row in rows}


@pytest.mark.draws
def test_planted_eye_movements_are_flagged(cli):
    printed = cli(f"audit {DATA}40 {WIDE} --out a").out
    assert "Verdict: flagged" in printed
    assert "frontal channels alone" in printed
    assert accuracies("a")[named.FRONTAL] > 0.8
    assert "simulated" in Path("a/audit.html").read_text(encoding="utf-8")
    assert Path("a/figures/audit-scalp-maps.png").stat().st_size > 20_000
    assert "--overwrite" in cli(f"audit {DATA}40 --out a", status=2).err


def test_the_same_cap_without_them_is_clear(cli):
    assert "Verdict: clear" in cli(f"audit {DATA}0 {WIDE} --out a").out
    found = accuracies("a")
    assert found[named.SENSORIMOTOR] > 0.65
    assert max(found[name] for name in (named.FRONTAL, named.LOW_BAND, named.BEFORE_CUE, named.SHUFFLED)) < 0.6


def test_classes_recorded_in_runs_of_their_own_are_flagged(cli):
    for run, marker in enumerate(("left", "right"), 1):
        raw = make_raw(run, channels=["A", "B", "<i>"], markers=[marker] * 20)
        write(raw.apply_function(lambda x, gain=run: gain * x, picks=[0]), f"d/sub-01_run-{run}_raw.fif")
    printed = cli("audit d --out a --method csp-lda").out
    assert all(text in printed for text in ("flagged", "before the cue (", "shuffled within each run", "not run"))
    assert "<i>" not in Path("a/audit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("given", "motor", "frontal", "word"),
    [
        (0.7, 0.7, 0.58, "clear"),
        (0.7, 0.7, 0.67, "flagged"),
        (0.52, 0.52, 0.52, "inconclusive"),
        (0.7, 0.5, 0.5, "inconclusive"),
    ],
)
def test_the_verdict_weighs_a_region_against_the_sensorimotor_channels(given, motor, frontal, word):
    scores = {named.AS_GIVEN: given, named.SENSORIMOTOR: motor, named.FRONTAL: frontal}
    assert judge({name: Score(value, 0.5, 1000) for name, value in scores.items()}, Preprocessing()).word == word


def test_guessing_the_commoner_class_is_chance():
    assert Score.of(np.array([0] * 90 + [1] * 10), np.zeros(100, int)).gain == 0
