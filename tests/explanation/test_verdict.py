import mne
import numpy as np
import pytest
from helpers import write
from planted import SFREQ, planted

import eegda

ME = "me_raw.fif"


def names(explanation):
    return [finding.name for finding in explanation.findings]


@pytest.mark.parametrize(
    ("planting", "verdict"),
    [
        ({}, "works"),
        ({"n": 10}, "too few trials"),
        ({"depth": 0}, "no reaction"),
        ({"places": {"left": "C3", "right": "C4"}}, "classes swapped"),
        ({"marker_error": -2}, "cues early"),
        ({"marker_error": 2}, "cues late"),
    ],
)
def test_each_planted_truth_gets_its_verdict_and_no_other_fault(decoder, planting, verdict):
    explanation = eegda.explain(decoder, planted(ME, **planting))
    assert explanation.verdict == verdict
    assert set(names(explanation)[1:]) <= {"works", "weak", "not above chance", "too few trials"}
    if "marker_error" in planting:
        assert explanation._evidence.shift == pytest.approx(-planting["marker_error"], abs=0.5)


def test_the_decoder_alone_finds_shifted_cues_when_there_is_no_rest(decoder, monkeypatch):
    monkeypatch.setattr("planted.SPACING", 5)
    assert eegda.explain(decoder, planted(ME, n=60, marker_error=-2)).verdict == "cues early"
    assert eegda.explain(decoder, planted(ME, n=60)).verdict == "works"


def test_a_dead_electrode_is_the_verdict_only_over_a_motor_area(decoder):
    raw = mne.io.read_raw(planted(ME), preload=True, verbose="error")
    for channel, expected in ("C3", 0), ("O1", 1):
        explanation = eegda.explain(decoder, write(raw.copy().apply_function(lambda x: 0 * x, channel), "a_raw.fif"))
        assert names(explanation).index("bad electrodes") == expected
        assert f"{channel} (flat in 100 %" in str(explanation)
        assert channel not in explanation._evidence.rhythms.montage.names


def test_eye_movements_are_the_verdict_only_if_they_reach_the_decoder(decoder):
    me = planted(ME, eyes=30)
    assert names(eegda.explain(decoder, me))[:2] == ["works", "eye movements"]

    wide = eegda.load(planted("other_raw.fif", eyes=30, depth=0, seed=1), band=(0.5, 40), window=(0, 3))
    explanation = eegda.explain(eegda.pretrain(wide, "ea-csp-lda"), me)
    assert explanation.verdict == "frontal channels"
    assert explanation._evidence.gaze == pytest.approx(2 * 30 / 3, rel=0.2)  # Each side has three channels.
    (patterns,) = explanation._evidence.patterns.values()
    assert wide.channels[np.abs(patterns.waveform[0]).argmax()] in ("F7", "F8")


def test_a_score_from_the_back_of_the_head_is_named():
    places = {"left": "O2", "right": "O1"}
    decoder = eegda.pretrain(eegda.load(planted("other_raw.fif", places, seed=1)), "ea-csp-lda")
    assert eegda.explain(decoder, planted(ME, places)).verdict == "occipital channels"


def test_a_decoder_that_has_memorised_noise_does_not_work():
    me = planted(ME, depth=0)
    explanation = eegda.explain(eegda.pretrain(eegda.load(me), "csp-lda"), me)
    assert explanation._evidence.performance.accuracy.value > 0.8
    assert names(explanation) == ["no reaction", "trained on these trials"]
    assert "higher than new trials would give" in str(explanation)


def test_calibration_trials_are_scored_before_their_labels_are_learnt():
    me = planted(ME, depth=0.3, n=24)
    trials = eegda.load(me, like="physionet-3")
    calibrated = eegda.finetune("physionet-3", trials)
    evidence = eegda.explain(calibrated, me)._evidence
    assert list(evidence.patterns) == ["Before calibration", "After calibration"]
    of_the_base = eegda.load_decoder("physionet-3").predict_proba(trials)
    np.testing.assert_allclose(evidence.decoding.before, of_the_base, atol=1e-4)

    # With the last label changed, a score that used it would change too.
    raw = mne.io.read_raw(me, preload=True, verbose="error")
    labels = list(raw.annotations.description)
    labels[-1] = {"left": "right", "right": "left"}[labels[-1]]
    other = write(raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, labels)), "other_raw.fif")
    again = eegda.explain(eegda.finetune("physionet-3", eegda.load(other, like="physionet-3")), other)._evidence
    assert not np.allclose(again.decoding.after, evidence.decoding.after, atol=1e-3)
    np.testing.assert_allclose(again.performance.probabilities, evidence.performance.probabilities, atol=1e-6)


def test_a_briefly_flat_electrode_does_not_turn_the_reaction_over():
    cap = ["C3", "Cz", "C4"]
    raw = mne.io.read_raw(planted(ME, n=30, channels=cap), preload=True, verbose="error")
    raw[0, -44 * SFREQ :] = 0
    changes = []
    for data in ME, write(raw, "flat_raw.fif"):
        rhythms = eegda.explain("physionet-3", data)._evidence.rhythms
        left, right = (rhythms.imagery_power[own, 0, 0].mean() for own in rhythms.groups.values())
        changes.append(right - left)
    np.testing.assert_allclose(*changes, atol=1)


def test_a_day_with_swapped_markers_is_named_and_scored_by_itself(decoder):
    planted("sub-1_ses-1_raw.fif", n=30)
    planted("sub-1_ses-2_raw.fif", {"left": "C3", "right": "C4"}, n=30, seed=1)
    explanation = eegda.explain(decoder, ".")
    assert "look swapped in session 2:" in explanation.findings[0].text
    axes = explanation.figures()["accuracy"].axes[0]
    drawn = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]
    assert drawn == pytest.approx([100, 0, 50], abs=10)


def test_the_replay_keeps_what_earlier_days_taught():
    for day in 1, 2:  # The base expects the opposite sides, so only labels can tell it.
        planted(f"sub-1_ses-{day}_raw.fif", {"left": "C3", "right": "C4"}, channels=["C3", "Cz", "C4"], seed=day)
    trials = eegda.load(".", like="physionet-3")
    scored = eegda.explain(eegda.finetune("physionet-3", trials), ".")._evidence.decoding.scored
    is_right = (scored.argmax(1) == trials.y).reshape(2, -1)
    assert is_right[0, :3].mean() < 0.5 < is_right[1, :3].mean()
