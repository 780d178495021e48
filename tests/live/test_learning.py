"""Learning from each cue after its decision: `predict --learn`, `stream --learn`, `LiveDecoder` and `evaluate`."""

import numpy as np
import pytest
from helpers import read_csv, rebuilt, run_without_report
from scripted_source import START, Streaming, chunks

import eegda
from eegda import EegdaError, LiveDecoder
from eegda.config import RunConfig
from eegda.decoder import predict_subjects
from eegda.live import Description
from eegda.methods import Ensemble
from eegda.readers._simulator import Simulation, simulate_run

BASE, DATA = "physionet-3", "simulated:trials=12 --subjects 9 --sessions 1 --runs 1"
SIGNAL = simulate_run(Simulation(trials=12), subject=9, session=1, run=1)
OTHER = {"left": "right", "right": "left"}


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:trials=12", subjects=9, sessions=1, runs=1, like=eegda.load_decoder(BASE))


def by_live_decoder(trials, labels):
    live = LiveDecoder(BASE, channels=SIGNAL.channels, learn=True)
    return np.array([decision.probabilities[0] for decision in live.push(SIGNAL.samples, SIGNAL.onsets, labels)])


def by_predict(trials, labels):
    decoders = {"sim09": eegda.load_decoder(BASE)}
    return predict_subjects(decoders, rebuilt(trials, labels=labels), "auto", RunConfig(), learn=True).probabilities[
        :, 0
    ]


def by_evaluate(trials, labels):
    protocol = {"name": "cross-subject", "access": "learn"}
    (row,) = run_without_report(rebuilt(trials, labels=labels), base=BASE, protocol=protocol)
    assert row["target_access"] == "learn"
    return np.array([float(row["p_left"]) for row in read_csv("out/predictions.csv")])


def by_stream(trials, labels):
    stream = Description("amp", 160, 16, SIGNAL.channels)
    running = Streaming(eegda.load_decoder(BASE), stream, options={"learn": True}).mark(labels, START + SIGNAL.onsets)
    decisions = running.decode(chunks(SIGNAL.samples, START + np.arange(SIGNAL.samples.shape[1]) / 160, 387))
    return np.array([cued.decision.probabilities[0] for cued in decisions])


@pytest.mark.parametrize("decode", [by_live_decoder, by_predict, by_evaluate, by_stream])
def test_all_agree_and_a_label_changes_only_later_decisions(decode, trials, cli):
    cli(f"predict {BASE} {DATA} --learn --out p.csv")
    true = decode(trials, SIGNAL.markers)
    np.testing.assert_allclose(true, [float(row["p_left"]) for row in read_csv("p.csv")], atol=1e-4)
    changed = decode(trials, SIGNAL.markers[:8] + [OTHER[name] for name in SIGNAL.markers[8:]])
    np.testing.assert_array_equal(changed[:9], true[:9])
    assert (np.abs(changed[9:] - true[9:]) > 1e-5).all()


def test_unknown_classes_leave_plain_online_decoding(trials):
    online = eegda.load_decoder(BASE).predict_proba(trials, adapt="online")[:, 0]
    np.testing.assert_allclose(by_live_decoder(trials, [None] * 12), online, atol=1e-4)


def test_what_was_learnt_is_saved(trials):
    def right_after(labels):
        live = LiveDecoder(BASE, channels=SIGNAL.channels, learn=True)
        live.push(SIGNAL.samples, SIGNAL.onsets, labels)
        live.adapted("me").save("me.safetensors", overwrite=True)
        return eegda.load_decoder("me.safetensors").predict_proba(trials, adapt="none")[np.arange(12), trials.y].mean()

    assert right_after(SIGNAL.markers) > right_after([OTHER[name] for name in SIGNAL.markers]) + 0.02


def test_a_decision_does_not_wait_for_its_label_to_be_learnt(monkeypatch):
    learnt, end = [], round((SIGNAL.onsets[0] + 3.6) * 160)
    monkeypatch.setattr(Ensemble, "learn", lambda self, trial, y: learnt.append(y))
    for go_on in (lambda live: live.push(SIGNAL.samples[:, end : end + 16]), LiveDecoder.adapted):
        live = LiveDecoder(BASE, channels=SIGNAL.channels, learn=True)
        assert len(live.push(SIGNAL.samples[:, :end], SIGNAL.onsets[:1], ["right"])) == 1
        assert not learnt
        go_on(live)
        go_on(live)
        assert learnt == [1]
        learnt.clear()


def test_mistakes_are_named(cli, trials):
    with pytest.raises(EegdaError, match="no personal model"):
        LiveDecoder(eegda.pretrain(trials, "csp-lda"), learn=True)
    live, nothing = LiveDecoder(BASE, learn=True), np.empty((3, 0))
    for labels, text in ((None, "got 0 for 1 cue"), (["feet"], "left, right")):
        with pytest.raises(EegdaError, match=text):
            live.push(nothing, [1], labels)
    with pytest.raises(EegdaError, match="learn=True"):
        LiveDecoder(BASE).push(nothing, [1], ["left"])
    assert "must be online" in cli(f"predict {BASE} {DATA} --learn --adapt offline --out p.csv", status=2).err
    assert "labelled cues" in cli(f"predict {BASE} {DATA} --learn --slide 9 --out p.csv", status=2).err
    assert "--slide ignores" in cli(f"stream {BASE} --source x --learn --slide 1 --local", status=2).err
