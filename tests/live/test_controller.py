"""The command falls back to rest, on a clock that the test turns."""

import numpy as np
import pytest
from scripted_source import START, Streaming, chunks

import eegda
from eegda.live import SLIDE_SECONDS, Controller, Description, Feed, Lost, SimulatedOptions, SimulatedSource
from eegda.readers import DataConfig
from eegda.readers._simulator import Simulation, simulate_run

SIGNAL = simulate_run(Simulation(trials=3), subject=9, session=1, run=1)
STAMPS = START + np.arange(SIGNAL.samples.shape[1]) / 160
STREAM, FAULT = Description("amp", 160, 16, SIGNAL.channels), 800
NOISE = np.random.default_rng(0).normal(size=SIGNAL.samples.shape)


@pytest.fixture(scope="module")
def decoder(simulated):
    return eegda.pretrain(simulated[:96], "ea-ccsp-clda")


@pytest.fixture
def commanding(decoder):
    """With a threshold of 0, every decision is a command."""
    running = Streaming(decoder, STREAM, slide=1.0, options={"threshold": 0})
    running.decode(chunks(SIGNAL.samples[:, :FAULT], STAMPS[:FAULT]))
    assert running.controller.state().command != "rest"
    return running


def test_the_state_is_the_latest_decision_with_its_age(commanding):
    *_, last = commanding.decode(chunks(SIGNAL.samples[:, FAULT:1000], STAMPS[FAULT:1000]))
    commanding.now += 0.1
    state = commanding.controller.state()
    assert (state.command, list(state.probabilities.values())) == (
        last.decision.command,
        [*last.decision.probabilities],
    )
    assert state.age == pytest.approx(commanding.now - (last.stamp + 3.5), abs=0.01)


def test_rest_when_the_samples_stop_and_until_the_next_decision(commanding):
    commanding.now += 0.45
    assert commanding.controller.state().command == "rest"
    late = chunks(SIGNAL.samples[:, FAULT:960], STAMPS[FAULT:960], arrivals=STAMPS[FAULT:960] + 0.45)
    assert not commanding.decode(late[:1])
    assert commanding.controller.state().command == "rest"
    assert commanding.decode(late[1:])
    assert commanding.controller.state().command != "rest"


def test_samples_that_were_held_up_give_no_command_until_they_have_caught_up(commanding):
    held_up = chunks(SIGNAL.samples[:, FAULT:1280], STAMPS[FAULT:1280], arrivals=np.full(480, STAMPS[1280]))
    assert commanding.decode(held_up[:20])
    assert commanding.controller.state().command == "rest"
    assert commanding.decode(held_up[20:])
    assert commanding.controller.state().command != "rest"


def test_rest_at_once_when_the_stream_closes(commanding):
    commanding.decode([Lost()])
    assert (commanding.controller.state().command, commanding.controller.state().quality) == ("rest", 0)


def test_rest_while_decoding_is_behind(commanding):
    events = list(commanding.play(chunks(SIGNAL.samples[:, FAULT:1280], STAMPS[FAULT:1280])))
    assert [cued for event in events[:20] for cued in commanding.session.take(event)]
    assert commanding.controller.state().command == "rest"


@pytest.mark.parametrize(
    "broken",
    [
        0 * NOISE,
        np.nan * NOISE,
        np.where(np.arange(16)[:, None] < 12, 187_500, SIGNAL.samples),
        200 * NOISE + 2000 * np.sin(2 * np.pi * 50 * STAMPS),
    ],
    ids=["zero", "nan", "railed", "cap off"],
)
def test_rest_within_half_a_second_of_a_signal_beyond_repair(commanding, broken):
    for chunk in chunks(broken[:, FAULT:], STAMPS[FAULT:]):
        decisions = commanding.decode([chunk])
        if chunk.arrived > STAMPS[FAULT] + 0.35:
            assert commanding.controller.state().command == "rest"
            assert commanding.controller.state().problem
            assert not any(cued.decision.command for cued in decisions)


def test_one_failed_electrode_does_not_stop_the_commands(commanding):
    samples = SIGNAL.samples.copy()
    samples[0], samples[1] = 0, 500 * NOISE[1]
    for chunk in chunks(samples[:, FAULT:1600], STAMPS[FAULT:1600]):
        commanding.decode([chunk])
        assert commanding.controller.state().problem is None


def test_a_cap_with_no_eeg_gives_no_command_from_the_start(decoder):
    told = []
    running = Streaming(decoder, STREAM, slide=1.0, options={"threshold": 0, "tell": told.append})
    decisions = running.decode(chunks(10 * NOISE + 2000 * np.sin(2 * np.pi * 50 * STAMPS), STAMPS))
    assert {cued.decision.command for cued in decisions} == {None}
    assert told == [running.controller.state().problem]


def test_a_cued_command_lasts_a_second(decoder):
    running, commanded = Streaming(decoder, STREAM).mark(["left"], [START + 3]), []
    for chunk in chunks(SIGNAL.samples[:, :1600], STAMPS[:1600]):
        running.decode([chunk])
        if running.controller.state().command != "rest":
            commanded.append(running.now - START)
    assert (commanded[0], commanded[-1]) == pytest.approx((6.5, 7.5), abs=0.11)


def test_by_default_the_simulated_person_gets_what_they_imagine():
    now, decoder = 0.0, eegda.load_decoder("physionet-3")
    source = SimulatedSource(decoder.channels, decoder.classes, SimulatedOptions(seed=0), lambda: now)
    feed = Feed(source, DataConfig())
    controller = Controller(decoder, feed.channels, feed.sfreq, clock=source.clock)
    assert controller.slide == SLIDE_SECONDS
    outcomes = []
    for imagery in [None, None, "left", None, "right", None, "right", None, "left"]:
        source.ask_for(imagery)
        for step in range(20):
            now += 0.25
            for event in feed.poll():
                controller.take(event)
            if imagery and step >= 14 and (command := controller.state().command) != "rest":
                outcomes.append(command == imagery)
    assert outcomes.count(True) > 3 * outcomes.count(False)
