from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import EVENTS, make_raw, write

import eegda
from eegda import EegdaError
from eegda.readers import DataConfig, cap_of, load_trials
from eegda.signal import channel_positions, find_reflection, match_channels
from eegda.trials import positions_of


def sockets(n):
    return [f"{'ABCD'[index // 32]}{index % 32 + 1}" for index in range(n)]


def recording(channels, name="a_raw.fif"):
    return write(make_raw(channels=channels, markers=("T1", "T2")), name)


def load(path, **options):
    return load_trials(path, DataConfig(events=EVENTS, **options))


def degrees(a, b):
    return np.degrees(np.arccos(np.sum(a * b, axis=-1).clip(-1, 1)))


def test_10_05_names_lie_on_the_classical_sphere():
    half = 0.5**0.5
    expected = [[0, 0, 1], [-half, 0, half], [1, 0, 0], [0, 1, 0], [0, -half, half], [np.nan] * 3, [np.nan] * 3]
    np.testing.assert_allclose(channel_positions(["Cz", "c3.", "T4", "Fpz", "Pz", "E36", "C3-P3"]), expected, atol=1e-3)


def test_socket_labels_are_no_positions():
    trials = load(recording(sockets(128)))
    assert "give --montage or --channel-names" in trials.notes[0]
    assert np.isnan(channel_positions(trials.channels, positions_of(trials))).all()
    assert find_reflection(sockets(32), ["left", "right"]) is None
    with pytest.raises(EegdaError, match=r"cap labels.*--montage"):
        load("a_raw.fif", channels="C3,C4")


@pytest.mark.parametrize("n_chans", [32, 64])
def test_biosemi_sockets_get_the_names_of_their_cap_in_any_order(n_chans):
    names = mne.channels.make_standard_montage(f"biosemi{n_chans}").ch_names
    assert list(load(recording(sockets(n_chans)[::-1]), montage=f"biosemi{n_chans}").channels) == names[::-1]


@pytest.mark.parametrize(
    ("montage", "labels", "published"),
    [
        ("biosemi128", sockets(128), {"A1": "Cz", "D19": "C3", "B22": "C4", "C21": "Fz", "A19": "Pz", "D23": "T7"}),
        ("GSN-HydroCel-129", [f"E{n}" for n in range(1, 129)], {"E36": "C3", "E104": "C4"}),
    ],
)
def test_dense_caps_get_the_published_10_10_equivalents(montage, labels, published):
    trials = load(recording(labels), montage=montage)
    names = dict(zip(labels, trials.channels, strict=True))
    assert {label: names[label] for label in published} == published
    assert len(set(trials.channels)) == len(labels)
    positions = positions_of(trials[:1])
    np.testing.assert_allclose(np.linalg.norm(positions, axis=1), 1)
    assert np.nanmax(degrees(positions, channel_positions(trials.channels))) < 8
    np.testing.assert_array_equal(cap_of("a_raw.fif", DataConfig(montage=montage))[1], positions)


def test_a_file_of_positions_on_a_tilted_head_in_millimetres():
    names = mne.channels.make_standard_montage("biosemi32").ch_names
    found = mne.channels.make_standard_montage("biosemi32").get_positions()
    points = {f"Ch{n + 1}": found["ch_pos"][name] for n, name in enumerate(names)}
    points |= {"Nasion": found["nasion"], "LPA": found["lpa"], "RPA": found["rpa"]}
    turn = mne.transforms.rotation(0.4, -0.2, 1.5)[:3, :3]
    rows = [f"{name};" + ";".join(f"{v:.2f}" for v in 1000 * turn @ point + 40) for name, point in points.items()]
    Path("cap.csv").write_text("\n".join(["Name;X;Y;Z", *rows, "REF;n/a;n/a;n/a"]).replace(".", ","))
    assert list(load(recording([f"Ch{n + 1}" for n in range(32)]), montage=Path("cap.csv")).channels) == names
    Path("cap.csv").write_text(Path("cap.csv").read_text().replace("Ch1;", "Ch0;").replace("Ch2;", "Ch1;"))
    assert load("a_raw.fif", montage="cap.csv").channels[:2] == (names[1], "Ch2")


@pytest.mark.parametrize(("montage", "message"), [("biosemi46", "Did you mean"), ("biosemi64", "do not fit the 8")])
def test_a_wrong_montage_is_refused(montage, message):
    with pytest.raises(EegdaError, match=message):
        load(recording([f"Ch{n}" for n in range(8)]), montage=montage)


def test_channel_names_always_win():
    assert load(recording(sockets(4)), channel_names="C3,Cz,C4,EOG").channels == ("C3", "Cz", "C4")
    trials = load(recording(["Fp1", "Fp2", "C3"]), channel_names="C3,Cz,C4")
    assert trials.channels == ("C3", "Cz", "C4")
    assert "renamed by --channel-names" in trials.notes[0]
    assert "keeps its own 3 channel names" in load("a_raw.fif", channel_names="C3,C4").notes[0]


def test_a_shared_suffix_is_the_reference_and_bipolar_pairs_stay():
    assert eegda.load(recording(["EEG C3-Pz", "Cz-PZ", "C4-Pz"]), events=EVENTS).channels == ("C3", "Cz", "C4")
    assert eegda.load(recording(["C3-P3", "Cz-Pz", "C4-P4"]), events=EVENTS).channels == ("C3-P3", "Cz-Pz", "C4-P4")
    # A decoder may have been trained under the names with the suffix.
    assert match_channels(["C4-Pz", "C3-Pz"], ["C3", "Cz", "C4"], "x") == [2, 0]


def test_positions_in_the_file_come_along():
    montage = mne.channels.make_standard_montage("GSN-HydroCel-32")
    raw = make_raw(channels=montage.ch_names[:32], markers=["left"]).set_montage(montage)
    own = positions_of(eegda.load(write(raw, "a_raw.fif")))
    named = positions_of(load_trials("a_raw.fif", DataConfig(montage="GSN-HydroCel-32")))
    assert np.sum(own * named, axis=1).min() > np.cos(np.radians(2))


def test_names_for_the_users_cap_leave_a_source_with_as_many_channels_alone(cli):
    recording(["Ch1", "Ch2", "Ch3"], "mine_raw.fif")
    write(make_raw(1, channels=["C4", "Pz", "C3"]), "source_raw.fif")
    like = "--like mine_raw.fif --channel-names C3,Cz,C4"
    cli(f"pretrain source_raw.fif --events T1=left,T2=right {like} --method csp-lda --out b")
    assert eegda.load_decoder("b").channels == ("C3", "C4")
