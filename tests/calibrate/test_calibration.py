"""The course of a session, and what it leaves on disk."""

import itertools
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import read_csv

import eegda
from eegda.calibrate import SessionSettings, claimed, resumed
from eegda.calibrate._learner import markers_of
from eegda.calibrate._recording import Recorder
from eegda.live import Controller, Description, Lost
from eegda.signal import channel_positions
from eegda.trials import positions_of

CAP = ["C4", "Cz", "C3", "Pz", "Fz"]


def assert_the_recording_gives_the_same_decisions(rig, cli):
    cli("predict physionet-3 me_ses-1.vhdr --learn --out p.csv")
    expected = [trial.probabilities[0] for trial in rig.session.learner.progress.trials]
    np.testing.assert_allclose([float(row["p_left"]) for row in read_csv("p.csv")], expected, atol=1e-4)


def test_a_session_is_recorded_as_it_was_decoded_and_goes_on_another_day(new_rig, cli):
    rig = new_rig(trials=5)
    rig.wait(3)
    assert not list(Path().iterdir())
    rig.run()
    rig.wait(5)
    progress = rig.run()["progress"]
    assert progress["n"] == 12
    assert progress["hits"] >= 9

    raw, cues = rig.recorded()  # with the files still open, as after a kill
    assert (raw.ch_names, raw.info["sfreq"]) == (CAP, 250)
    assert 5e-6 < raw.get_data().std() < 50e-6
    assert [name for name, _ in cues] == [name for name, _ in rig.announced]
    assert [name for name, _ in cues[:6]].count("left") == [name for name, _ in cues[6:]].count("left") == 3
    np.testing.assert_allclose([3 + onset for _, onset in cues], [stamp for _, stamp in rig.announced], atol=0.003)
    assert_the_recording_gives_the_same_decisions(rig, cli)
    assert {(row["subject"], row["session"]) for row in read_csv("p.csv")} == {("me", "1")}
    rig.session.close()
    cli("finetune me.safetensors me_ses-1.vhdr --out tuned.safetensors")
    assert len(eegda.load_decoder("tuned.safetensors")._stored.arrays["personal.labels"]) == 12

    assert new_rig("me.safetensors", "day2.safetensors").run()["files"]["recording"] == "me_ses-2.vhdr"
    history = eegda.load_decoder("day2.safetensors").info()["history"]
    assert [step["n_labelled"] for step in history[1:]] == [12, 2]
    assert len(eegda.load_decoder("day2.safetensors")._stored.arrays["personal.labels"]) == 14


@pytest.mark.parametrize("trouble", ["page", "person", "stream", "dropout", "restart"])
def test_an_interrupted_trial_leaves_no_trace_and_comes_again(new_rig, cli, trouble):
    rig = new_rig()
    rig.session.command("trials")
    rig.until("feedback")
    rig.until("cue")
    rig.wait(2)
    if trouble == "page":
        rig.session.set_page_open(False)
    elif trouble == "person":
        rig.session.command("pause")
    else:
        rig.spoil = lambda _: [] if trouble == "dropout" else [Lost()]
    view = rig.wait(0.5 if trouble == "dropout" else 12)
    assert (view["paused"] or {}).get("cause") == {"dropout": None, "restart": "stream"}.get(trouble, trouble)
    assert len(rig.recorded()[1]) == view["trial"]["done"] == 1

    rig.spoil = lambda messages: messages
    if trouble == "restart":
        greeting = [Description("simulated", 250, 5, CAP[::-1], ["uV"] * 5)]
        rig.spoil = lambda chunks: [
            *([greeting.pop()] if greeting else []),
            *(replace(chunk, samples=chunk.samples[:, ::-1]) for chunk in chunks),
        ]
    rig.session.set_page_open(True)
    rig.session.command("resume")
    assert rig.until("fixation")["trial"]["whyRepeated"] == "interrupted"
    rig.until("progress")
    assert len(rig.announced) == 3
    assert sorted(name for name, _ in rig.recorded()[1]) == ["left", "right"]
    # The recording keeps the time that was lost, so its cues are as far apart as they were.
    kept = np.array([rig.announced[0][1], rig.announced[2][1]])
    np.testing.assert_allclose([onset for _, onset in rig.recorded()[1]], kept, atol=0.01)
    gaps = [note["duration"] for note in rig.recorded()[0].annotations if note["description"].startswith("Bad")]
    assert gaps == pytest.approx({"page": [], "person": [], "dropout": [0.5]}.get(trouble, [12]), abs=0.01)
    assert_the_recording_gives_the_same_decisions(rig, cli)


def test_a_cue_waits_until_it_is_drawn(new_rig):
    rig = new_rig()
    rig.session.command("trials")
    rig.session.cue_drawn, draw = lambda *_: None, rig.session.cue_drawn
    number = rig.until("cue")["trial"]["number"]
    draw(number - 1, 0)
    assert rig.wait(8)["trial"]["phase"] == "cue"
    draw(number, 0.5)
    draw(number, 0)
    assert [stamp for _, stamp in rig.announced] == [rig.now - 0.5]


def test_the_timing_is_the_configs(new_rig):
    rig = new_rig(timing={"fixation": [3, 3], "cue": 5, "feedback": 2})
    rig.session.command("trials")
    trials = [rig.wait(0.25)["trial"] for _ in range(42)]
    seconds = {phase: 0.25 * [trial["phase"] for trial in trials[:39]].count(phase) for phase in ("cue", "feedback")}
    assert seconds == pytest.approx({"cue": 5, "feedback": 2}, abs=0.26)
    assert trials[-1]["phase"] == "fixation"
    assert rig.announced[0][1] == pytest.approx(3, abs=0.26)
    assert sum(trial.get("isCueNear", False) for trial in trials) == 4  # the second before the cue


def streaming_beside(rig):
    """`stream --slide` makes this very call. It gets each piece that the session gets from now on."""
    streaming, poll = Controller(rig.session.learner.decoder, CAP, 250, clock=rig.clock), rig.feed.poll

    def poll_for_both():
        pieces = poll()
        for piece in pieces:
            streaming.take(piece)
        return pieces

    rig.feed.poll = poll_for_both
    return streaming


def test_feedback_during_imagery_follows_the_cued_class_and_waits_for_a_run_with_feedback(new_rig):
    def imagery():
        rig.session.command("trials")
        while (view := rig.wait(0.25))["screen"] == "trials":
            if view["trial"]["phase"] == "cue":
                yield view

    rig = new_rig(runs_without_feedback=1, feedback_during_imagery=True)
    assert not rig.session.view()["hasFeedback"]
    assert {(view["hasFeedback"], view["trial"]["agreement"]) for view in imagery()} == {(False, None)}
    assert len(rig.session.learner.progress.trials) == 2

    streaming, shown = streaming_beside(rig), []
    for view in imagery():
        assert view["hasFeedback"]
        if (agreement := view["trial"]["agreement"]) is not None:
            probability = streaming.state().probabilities[view["trial"]["cue"]]
            assert agreement == pytest.approx(max(0, 2 * probability - 1), abs=0.006)
            shown.append(agreement)
    assert max(shown) > 0

    rig.session.command("glow")
    assert not any(view["trial"]["agreement"] for view in itertools.islice(imagery(), 16))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timing: {fixation: [3, 2]}", "shortest, longest"),
        ("timing: {cue: 3}", "at least 4 s"),
        ("timing: {feedbak: 3}", "Did you mean 'feedback'"),
        ("runs_without_feedback: true", "how many runs"),
        ("version: 2", "Upgrade"),
    ],
)
def test_a_bad_config_is_explained(text, message):
    Path("c.yaml").write_text(text)
    with pytest.raises(eegda.EegdaError, match=message):
        SessionSettings.read(Path("c.yaml")).timing.cue_seconds((0.5, 3.5))


def test_the_stored_config_opens():
    settings = SessionSettings.read(Path(__file__).parents[1] / "formats" / "session-config-1" / "session.yaml")
    assert (settings.timing.fixation, settings.timing.cue, settings.runs_without_feedback) == ((3, 3.5), 5, 2)
    assert settings.model_fields_set == set(SessionSettings.model_fields)


def test_after_a_crash_the_same_command_offers_to_go_on(new_rig, cli):
    new_rig().run()  # and it is never closed
    error = cli("calibrate physionet-3 --source simulated --no-browser --out me.safetensors", status=2).err
    assert "2 trials" in error
    assert "--resume" in error
    assert "--overwrite" not in error
    line = "calibrate physionet-3 --source simulated --no-browser --out me.safetensors --resume"
    assert "of me, not of simulated" in cli(line, status=2).err

    rig = new_rig(resumed(Path("me.safetensors"), None))
    rig.wait(1)
    rig.run()
    rig.session.close()
    assert [step["n_labelled"] for step in eegda.load_decoder("me.safetensors").info()["history"][1:]] == [2, 2]
    assert "2 trials that the decoder was trained on" in cli("predict me.safetensors me_ses-1.vhdr --out p.csv").out


def test_a_second_session_with_the_same_output_is_refused_at_the_start(cli):
    with claimed(Path("me.safetensors"), overwrite=False, resume=False):
        line = "calibrate physionet-3 --source simulated --no-browser --out me.safetensors --overwrite"
        assert "Another session is writing" in cli(line, status=2).err
    with claimed(Path("me.safetensors"), overwrite=False, resume=False):
        pass
    assert not list(Path().iterdir())


def test_the_recording_keeps_the_positions_of_a_montage():
    between = [("C3", "FC1"), ("C4", "CP2"), ("Fz", "F1"), ("Pz", "PO3"), ("T7", "FC5"), ("T8", "P6"), ("Oz", "O2")]
    positions = np.array([*(channel_positions(pair).sum(0) for pair in between), [np.nan] * 3, [np.nan] * 3])
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    names = [*(f"E{number}" for number in range(1, 8)), "Cz", "E99"]
    recorder = Recorder(Path("me_ses-1.vhdr"), names, positions, 100, "")
    recorder.append(np.random.default_rng(0).normal(0, 10, (9, 1000)))
    recorder.mark_cue("left", 100)
    recorder.mark_cue("right", 500)
    recorder.close()
    stored = np.array([channel["loc"][:3] for channel in mne.io.read_raw("me_ses-1.vhdr", verbose="error").info["chs"]])
    np.testing.assert_allclose(stored[:8] / stored[7, 2], [*positions[:7], (0, 0, 1)], atol=1e-4)
    assert not np.nan_to_num(stored[8]).any()
    np.testing.assert_allclose(positions_of(eegda.load("me_ses-1.vhdr"))[:7], positions[:7], atol=0.01)


def test_free_control_is_the_streams_and_moves_the_ball_and_changes_no_file(new_rig):
    rig = new_rig(trials=4)
    rig.session.command("control")
    assert rig.session.screen == "check"
    rig.run()
    saved = Path("me.safetensors").read_bytes()
    rig.session.command("control")
    streaming, commands, positions = streaming_beside(rig), set(), set()
    for _ in range(120):
        control = rig.wait(0.25)["control"]
        assert (control["command"] or "rest") == streaming.state().command
        commands.add(control["command"])
        positions.add(tuple(control["position"]))
    assert len(commands) > 1
    assert len(positions) > 1
    assert Path("me.safetensors").read_bytes() == saved
    assert len(rig.recorded()[1]) == 4


def test_a_class_that_the_base_lacks_is_cued_and_learnt(new_rig, cli):
    rig = new_rig(trials=6, classes=["left", "right", "rest"])
    assert rig.run()["progress"]["chance"] == 1 / 3
    assert eegda.load_decoder("me.safetensors").classes == ("left", "right", "rest")
    cli("predict me.safetensors me_ses-1.vhdr --out p.csv")
    assert [row["label"] for row in read_csv("p.csv")].count("rest") == 2
    with pytest.raises(eegda.EegdaError, match="different names"):
        new_rig(classes=["left", "Left"])


def test_cues_are_recorded_as_the_markers_that_the_base_knows():
    swapped = eegda.load("simulated:subjects=1,sessions=1,runs=1", events="left=right,right=left", channels=CAP)
    assert markers_of(eegda.pretrain(swapped, "csp-lda")) == {"left": "right", "right": "left"}
