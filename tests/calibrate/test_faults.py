"""What the pages say of a bad signal, and that nothing is learnt from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import eegda
from eegda._support import files
from eegda._support.files import FileInUse
from eegda.live import Lost

CAP = ["C4", "Cz", "C3", "Pz", "Fz"]
RAIL = 187_500  # µV, a Cyton's


def noise(samples, stamps, microvolts):
    return np.random.default_rng(round(250 * stamps[0])).normal(0, microvolts, samples.shape)


def on_the_table(samples, stamps):
    samples[:] = noise(samples, stamps, 20) + 2000 * np.sin(2 * np.pi * 50 * stamps)[:, None]


def hands_at_a_rail(samples, _):
    samples[:, [0, 2]] = RAIL


def all_zero(samples, _):
    samples[:] = 0


def titles(view):
    return [problem["title"] for problem in view["problems"]]


def test_the_signal_check_follows_the_electrodes(new_rig):
    def fault(samples, stamps):
        samples[:, 0] += noise(samples, stamps, 500)[:, 0]
        samples[:, 3] = np.nan

    def states():
        return [electrode["state"] for electrode in rig.wait(4)["electrodes"]]

    rig = new_rig(channels=[*CAP, "<b>X,1</b>"])
    assert states() == ["good"] * 6
    rig.fault = fault
    assert states() == ["noisy", "good", "good", "flat", "good", "good"]
    assert titles(rig.session.view()) == ["2 of 6 electrodes are bad"]
    rig.fault = None
    assert states() == ["good"] * 6
    c4, cz, c3, pz, fz, other = (electrode["place"] for electrode in rig.session.view()["electrodes"])
    np.testing.assert_allclose([c4, cz, c3, pz, fz], [(0.5, 0), (0, 0), (-0.5, 0), (0, -0.5), (0, 0.5)], atol=0.02)
    assert other is None
    rig.session.command("trials")
    rig.wait(1)
    assert rig.recorded()[0].ch_names[-1] == "<b>X,1</b>"


def test_a_cap_on_the_table_is_not_ready(new_rig):
    rig = new_rig()
    rig.fault = on_the_table
    view = rig.wait(4)
    assert titles(view) == ["This signal is not EEG"]
    assert "good" not in [electrode["state"] for electrode in view["electrodes"]]
    rig.session.command("trials")
    assert rig.wait(8)["paused"]["title"] == "This signal is not EEG"
    assert not rig.announced


def test_a_bridged_pair_is_named(new_rig, caplog):
    def bridge(samples, stamps):
        samples[:, 1] = samples[:, 2] + noise(samples, stamps, 0.2)[:, 0]

    rig = new_rig()
    rig.fault = bridge
    rig.session.command("trials")
    view = rig.until("progress")
    assert titles(view) == ["Cz and C3 are bridged"]
    assert [electrode["state"] for electrode in view["electrodes"]] == ["good", "bridged", "bridged", "good", "good"]
    assert caplog.text.count("bridged") == 1
    assert any(rig.session.measurements()["desynchronisation"]["change"][0][0])  # C3 is still measured.


@pytest.mark.parametrize(("fault", "words"), [(hands_at_a_rail, "C4 and C3 are at a rail"), (all_zero, "are flat")])
def test_a_dead_signal_pauses_the_run_with_its_cause_and_nothing_is_learnt(new_rig, fault, words):
    rig = new_rig()
    rig.session.command("trials")
    rig.until("cue")
    rig.wait(2.5)
    rig.fault = fault
    assert words in " ".join(rig.wait(10)["paused"].values())
    assert (len(rig.announced), rig.recorded()[1]) == (1, [])
    assert not Path("me.safetensors").exists()
    rig.fault = None
    assert rig.until("progress")["progress"]["n"] == 2


def test_a_run_can_go_on_without_a_dead_electrode_and_each_notice_comes_once(new_rig, caplog):
    def c4_flat(samples, _):
        samples[:, 0] = 0

    rig = new_rig(feedback_during_imagery=True)
    rig.fault = c4_flat
    rig.session.command("trials")
    assert rig.wait(4)["paused"]["title"] == "C4 is flat"
    rig.session.command("anyway")
    rig.until("feedback")
    rig.spoil = lambda _: []
    rig.wait(0.5)
    rig.spoil = list
    view = rig.until("progress")
    assert view["progress"]["n"] == 2
    assert any("missing" in notice for notice in caplog.messages)
    assert len(set(caplog.messages)) == len(caplog.messages)
    assert [notice["text"] for notice in view["notices"]] == caplog.messages


def test_a_trial_beyond_repair_is_not_learnt(new_rig):
    def shaken(samples, stamps):
        samples += noise(samples, stamps, 30).cumsum(0) * 20

    rig = new_rig(trials=6)
    rig.run()
    rig.session.command("trials")
    rig.until("cue")
    rig.fault = shaken
    view = rig.until("fixation")
    assert (view["trial"]["whyRepeated"], view["progress"]["n"], len(rig.recorded()[1])) == ("disturbed", 6, 6)


@pytest.mark.parametrize("offset", [1.7e9, -2], ids=["Unix time", "2 s behind"])
def test_cues_are_placed_rightly_when_the_stamps_are_on_another_clock(new_rig, offset):
    rig = new_rig()
    rig.spoil = lambda chunks: [replace(chunk, stamps=chunk.stamps + offset) for chunk in chunks]
    rig.session.command("trials")
    assert "time stamps" in rig.until("progress")["notices"][0]["text"]
    shown = [moment for _, moment in rig.announced]
    np.testing.assert_allclose([onset for _, onset in rig.recorded()[1]], shown, atol=0.01)


def test_a_wrong_rate_pauses_the_run_with_both_rates(new_rig):
    rig = new_rig()
    rig.spoil = lambda chunks: [
        replace(chunk, samples=chunk.samples[::2], stamps=chunk.stamps[::2]) for chunk in chunks
    ]
    rig.session.command("trials")
    view = rig.wait(12)
    assert "declares 250 Hz, but sends 12" in view["paused"]["advice"]
    assert view["progress"]["n"] == 0


def test_one_can_finish_when_the_stream_is_lost_for_good(new_rig):
    rig = new_rig()
    rig.session.command("trials")
    rig.until("feedback")
    rig.spoil = lambda _: [Lost()]
    assert rig.wait(1)["paused"]["cause"] == "stream"
    rig.session.command("done")
    assert rig.session.screen == "done"


def test_a_cap_far_from_the_hands_has_the_terminals_notice_on_every_day(new_rig, caplog):
    muse = ["TP9", "AF7", "AF8", "TP10"]
    first_day = new_rig("physionet", channels=muse)
    assert first_day.session.view()["capNotices"] == caplog.messages
    assert "No electrode is near the hand areas" in caplog.messages[0]
    second_day = new_rig(first_day.session.learner.decoder, channels=muse)
    assert second_day.session.view()["capNotices"] == caplog.messages[:1]
    assert new_rig().session.view()["capNotices"] == []


def test_a_session_outlasts_a_program_that_holds_its_decoder(new_rig, monkeypatch, caplog):
    refusals, replace = [FileInUse("It is open.")], files._replace

    def held_at_first(scratch, path):
        if refusals and path.name == "me.safetensors":
            raise refusals.pop()
        replace(scratch, path)

    monkeypatch.setattr(files, "_replace", held_at_first)
    new_rig().run()
    assert "It is open." in caplog.text
    assert eegda.load_decoder("me.safetensors").info()["history"][-1]["n_labelled"] == 2
