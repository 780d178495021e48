from pathlib import Path

import numpy as np
import pytest
from helpers import make_raw, read_csv, rebuilt, write
from safetensors import safe_open
from safetensors.numpy import save_file

import eegda
from eegda import EegdaError, Trials, deep
from eegda.config import RunConfig
from eegda.decoder import predictor_of, stored_of
from eegda.methods import _personal, mention_imbalanced_runs, method_for
from eegda.methods._check import check_folds
from eegda.trials import ids_of

NO_CHECK = {"check_folds": 0}
WEAKER = {"left": "C4", "right": "C3", "feet": "Cz"}


def day(labels, seed, weaker=WEAKER, factor=0.6, **columns):
    """Simulated 8-30 Hz noise on three channels, one of which is weaker in each class."""
    channels, rng = ["C3", "Cz", "C4"], np.random.default_rng(seed)
    frequencies = np.fft.rfftfreq(480, 1 / 160)
    data = np.fft.irfft(np.fft.rfft(rng.normal(size=(len(labels), 3, 480))) * (abs(frequencies - 19) <= 11)) * 10
    for trial, label in zip(data, labels, strict=True):
        trial[channels.index(weaker[label])] *= factor
    return Trials(data, labels, channels=channels, sfreq=160, **{"sessions": seed, **columns})


def accuracy(decoder, trials, **options):
    return (decoder.predict(trials, **options) == trials.labels).mean()


@pytest.fixture(scope="module")
def released():
    return eegda.load_decoder("physionet-3")


def test_labels_teach_a_pattern_that_the_base_has_backwards(released):
    def odd_day(seed):
        return day(["left", "right"] * 20, seed, {"left": "C3", "right": "Cz"}, 0.75)

    tuned = eegda.finetune(released, odd_day(1))
    assert accuracy(released, odd_day(2)) < 0.3
    assert accuracy(tuned, odd_day(2)) > 0.85
    assert tuned.check.verdict == "helped"
    assert tuned.check.accuracy_before == accuracy(released, odd_day(1))


def test_days_add_up_through_a_file_and_no_trial_counts_twice(released):
    first, second, test = (day(["left", "right"] * 8, seed, factor=0.9) for seed in (1, 2, 3))
    both = Trials(
        np.concatenate([first.data, second.data]),
        [*first.labels, *second.labels],
        channels=first.channels,
        sfreq=160,
        sessions=np.repeat([1, 2], 16),
    )
    eegda.finetune(released, first, settings=NO_CHECK).save("me.safetensors")
    by_day, at_once = eegda.finetune("me.safetensors", second), eegda.finetune(released, both)
    np.testing.assert_allclose(by_day.predict_proba(test), at_once.predict_proba(test), atol=1e-3)
    assert abs(by_day.predict_proba(test) - eegda.finetune(released, second).predict_proba(test)).max() > 0.01
    assert len(eegda.finetune(by_day, second)._stored.arrays["personal.labels"]) == 32
    assert at_once.check.held_out == "sessions"


def test_a_later_day_adds_a_class_and_the_export_follows(released, caplog, cli):
    runtime = pytest.importorskip("onnxruntime")
    two = eegda.finetune(released, day(["left", "right"] * 8, 1), settings=NO_CHECK)
    eegda.finetune(two, day(["feet", "left", "right"] * 12, 2)).save("three.safetensors")
    three, test = eegda.load_decoder("three.safetensors"), day(["left", "feet", "right"] * 10, 3)
    assert "does not know feet" in caplog.text
    assert three.classes == ("left", "right", "feet")
    assert min(accuracy(three, test, adapt=mode) for mode in ("auto", "online", "none")) > 0.85
    cli("export three.safetensors --out three.onnx")
    found = runtime.InferenceSession("three.onnx").run(None, {"eeg": test.data})[0]
    np.testing.assert_allclose(found, three.predict_proba(test, adapt="none"), atol=1e-4)


def test_a_missing_class_is_refused_unless_a_new_one_takes_its_place(released, caplog):
    with pytest.raises(EegdaError, match="hold no right"):
        eegda.finetune(released, day(["left"] * 12, 1))
    tuned = eegda.finetune(released, day(["left", "feet"] * 8, 1))
    assert tuned.classes == ("left", "feet")
    assert "hold no right" in caplog.text
    assert "only 8 trials of feet" in caplog.text
    assert accuracy(tuned, day(["left", "feet"] * 8, 2)) > 0.85


def test_the_networks_are_tuned_only_when_a_call_asks_and_its_settings_do_not_stick(released, caplog):
    def head(decoder):
        return decoder._stored.arrays["network.final_layer.conv_classifier.weight"]

    first, second = (day(["left", "right"] * 60, seed) for seed in (1, 2))
    tuned = eegda.finetune(released, first, scheme=1, epochs=1, share=0.1, settings=NO_CHECK)
    assert not np.array_equal(head(tuned), head(released))
    assert tuned.info()["history"][-1]["settings"] == {
        f"finetune.{name}": value for name, value in {"scheme": 1, "epochs": 1, "share": 0.1, **NO_CHECK}.items()
    }
    later = eegda.finetune(tuned, second)
    np.testing.assert_array_equal(head(later), head(tuned))
    assert later.check.n_trials == 120
    assert "is not used" not in caplog.text
    eegda.finetune(released, first[:8], epochs=3)
    assert "needs --scheme, so epochs is not used" in caplog.text


def test_the_check_learns_from_the_kept_trials_alone(released, monkeypatch):
    """Each of three runs is held out in turn, from the readout and from the networks."""
    trials, read_out, tuned = day(["left", "right"] * 9, 1, runs=np.repeat([1, 2, 3], 6)), [], []
    fit, tune, ids = _personal.fit_readout, deep.EnsembleTuner.tune, ids_of(trials).tolist()

    def fitting(base, labelled):
        read_out.append([ids.index(each) for each in labelled.ids])
        return fit(base, labelled)

    def tuning(self, positions, *args, **options):
        tuned.append(positions.tolist())
        return tune(self, positions, *args, **options)

    monkeypatch.setattr(_personal, "fit_readout", fitting)
    monkeypatch.setattr(deep.EnsembleTuner, "tune", tuning)
    eegda.finetune(released, trials, scheme=1, epochs=1)
    kept = [[at for at in range(18) if at // 6 != fold] for fold in range(3)]
    assert (read_out, tuned) == (kept, [*kept, list(range(18))])


def test_another_persons_trials_get_a_notice(released, caplog):
    ann = eegda.finetune(released, day(["left", "right"] * 4, 1, subjects="ann"))
    eegda.finetune(ann, day(["left", "right"] * 4, 2, subjects="ann"))
    assert "same person" not in caplog.text
    eegda.finetune(ann, day(["left", "right"] * 4, 2, subjects="bob"))
    assert "calibrated to ann, and these trials are named bob" in caplog.text


def test_hundreds_of_classes_are_refused_at_once(released):
    names = [f"c{index}" for index in range(150)] * 2
    with pytest.raises(EegdaError, match="up to 32 classes"):
        eegda.finetune(released, day(names, 1, dict.fromkeys(names, "C3")))


def test_self_training_runs_by_default_and_outlasts_another_adaptation(released):
    session = day(["left", "right"] * 100, 1, factor=0.92)
    data = session.data.copy()
    data[session.y == 0, 1] *= 0.6  # The base does not look at Cz for the side.
    session = rebuilt(session, data)
    plain, asked = eegda.adapt(released, session, settings={"self_training": False}), eegda.adapt(released, session)
    assert accuracy(asked, session) > accuracy(plain, session) + 0.03
    again = eegda.adapt(asked, session, "adabn")
    np.testing.assert_allclose(again.predict_proba(session), asked.predict_proba(session))
    np.testing.assert_allclose(*(each.predict_proba(session[:60], adapt="online") for each in (asked, plain)))


def test_what_the_labels_taught_can_be_taken_out_again(released):
    own, test = day(["left", "right", "feet"] * 6, 1), day(["left", "right"] * 6, 2)
    stored = stored_of(eegda.finetune(released, own, settings=NO_CHECK))
    base = method_for(stored.method).uncalibrated(stored)
    np.testing.assert_allclose(eegda.Decoder(base).predict_proba(test), released.predict_proba(test), atol=1e-6)
    assert not base.has_seen(own).any()


def test_a_short_run_leans_on_the_stored_state(released):
    tuned, test = eegda.finetune(released, day(["left", "right"] * 8, 1)), day(["left"] * 4, 2)
    np.testing.assert_allclose(tuned.predict_proba(test[:1]), tuned.predict_proba(test[:1], adapt="none"))
    auto, none, offline = (np.diff(np.log(tuned.predict_proba(test, adapt=m))) for m in ("auto", "none", "offline"))
    np.testing.assert_allclose(auto, (2 * none + offline) / 3, atol=1e-6)


@pytest.mark.parametrize(
    ("labels", "runs", "option"),
    [(["left"] * 29 + ["right"] * 3, 1, "none"), (["left"] * 16 + ["right"] * 16, np.repeat([1, 2], 16), "session")],
)
def test_imbalanced_runs_get_a_notice_whose_option_decodes_them(released, labels, runs, option, caplog):
    test = day(labels, 1, factor=0.5, runs=runs)
    mention_imbalanced_runs(test, stored_of(released).method.alignment)
    assert f"--adapt {option}" in caplog.text
    assert accuracy(released, test, adapt=option) > 0.95 > accuracy(released, test)
    np.testing.assert_array_equal(released.predict_proba(test), released.predict_proba(test.without_labels()))


def test_learning_trial_by_trial_is_kept_in_the_state(released):
    own, test = (day(["left", "right"] * 15, seed, {"left": "C3", "right": "Cz"}) for seed in (1, 2))
    predictor = predictor_of(released._stored, RunConfig(), "online")
    predictor.decode(own, own.y)
    assert accuracy(eegda.Decoder(predictor.adapted("me")), test) > 0.85


def test_the_check_holds_out_whole_runs_only_if_the_rest_has_every_class():
    mixed = day(["left", "right"] * 9, 1, runs=np.repeat([1, 2, 3], 6))
    folds, held_out = check_folds(mixed, 5)
    assert (folds.tolist(), held_out) == ([0] * 6 + [1] * 6 + [2] * 6, "runs")
    assert check_folds(day(["left"] * 6 + ["right"] * 6, 1, runs=np.repeat([1, 2], 6)), 5)[1] == "trials"


@pytest.mark.parametrize("markers", [("cueL", "cueR"), ("T2", "T1")])
def test_a_decoder_remembers_its_markers(markers, cli):
    for seed in (1, 2):
        write(make_raw(seed, channels=["C3", "Cz", "C4"], markers=list(markers) * 3), f"day{seed}.edf")
    cli(f"finetune physionet-3 day1.edf --events {markers[0]}=left,{markers[1]}=right --out me.safetensors")
    cli("predict me.safetensors day2.edf --out p.csv")
    assert [row["label"] for row in read_csv("p.csv")] == ["left", "right"] * 3


def test_the_command_keeps_a_bases_own_finetuning_settings(base, cli):
    base.save("base.safetensors")
    Path("quick.yaml").write_text("method: {finetune: {check_folds: 0, epochs: 1}}", encoding="utf-8")
    cli("finetune base.safetensors simulated:subjects=1,sessions=1,runs=1 --config quick.yaml --out me.safetensors")
    info = eegda.load_decoder("me.safetensors").info()
    assert info["method"]["finetune"] == base.info()["method"]["finetune"]
    assert info["history"][-1]["settings"] == {"finetune.check_folds": 0, "finetune.epochs": 1, "finetune.scheme": 4}


@pytest.mark.parametrize(
    ("version", "name", "spoil"),
    [
        (4, "personal.logits", lambda array: array[1:]),
        (4, "readout.bias", lambda array: array[1:]),
        (4, "covariance.cells", lambda array: array * 1000),
        (4, "member_weights", lambda array: array[1:]),
        (3, "personal.noise", lambda array: array * 0),
        (3, "bands.weights", lambda array: array[1:]),
    ],
)
def test_a_damaged_member_or_readout_is_refused(version, name, spoil):
    path = Path(__file__).parents[1] / "formats" / f"decoder-{version}" / "personal-two-days.safetensors"
    with safe_open(path, "numpy") as file:
        arrays, metadata = {name: file.get_tensor(name) for name in file.keys()}, file.metadata()  # noqa: SIM118
    save_file(arrays | {name: spoil(arrays[name])}, "spoilt.safetensors", metadata)
    with pytest.raises(EegdaError, match="is damaged"):
        eegda.load_decoder("spoilt.safetensors")
