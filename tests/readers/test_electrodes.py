"""Each electrode gets its own name and place, and other inputs are not taken for electrodes."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import make_raw, read_csv, write

import eegda
from eegda import EegdaError
from eegda.cli._tables import accuracy_table
from eegda.decoder import Predictions, write_predictions
from eegda.readers import placed
from eegda.signal import channel_positions
from eegda.trials import positions_of

MOTOR = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]
LABELS = [f"E{n + 1}" for n in range(len(MOTOR))]
RIGHT, FRONT, UP = 90 * channel_positions(MOTOR).T


def save(name, /, **columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    Path(name).write_text("\n".join("\t".join(map(str, row)) for row in rows))
    return name


def names_by(montage, labels=LABELS):
    return placed(labels, montage, "a")[0]


@pytest.mark.parametrize(("name", "has_xyz"), [("a.ced", True), ("a.txt", True), ("a.ced", False)])
def test_eeglabs_tables_have_the_nose_on_x(name, has_xyz):
    polar = {"theta": np.degrees(np.arctan2(RIGHT, FRONT)), "radius": np.arccos(UP / 90) / np.pi}
    xyz = {"X": FRONT, "Y": -RIGHT, "Z": UP} if has_xyz else {}
    assert names_by(save(name, Number=range(13), labels=LABELS, **polar, **xyz)) == MOTOR


@pytest.mark.parametrize(
    ("system", "description", "x", "y"),
    [
        ("EEGLAB", "", FRONT, -RIGHT),
        ("CTF", "", FRONT, -RIGHT),
        ("CapTrak", "", RIGHT, FRONT),
        ("Other", "LPS axes", -RIGHT, -FRONT),
    ],
)
def test_a_bids_table_is_turned_as_its_coordinate_file_says(system, description, x, y):
    table = save("sub-1_electrodes.tsv", name=LABELS, x=x, y=y, z=UP)
    about = {"EEGCoordinateSystem": system, "EEGCoordinateSystemDescription": description}
    Path("sub-2_coordsystem.json").write_text("another person's")
    Path("sub-1_coordsystem.json").write_text(json.dumps(about))
    assert names_by(table) == MOTOR
    Path("sub-1_coordsystem.json").write_text('{"EEGCoordinateSystem": "Other"}')
    with pytest.raises(EegdaError, match="does not say where the axes"):
        names_by(table)


@pytest.mark.parametrize(("template", "n_chans"), [("colin27_1005", 3), ("colin27_1005", 13), ("fsaverage_1005", 8)])
@pytest.mark.parametrize("head", ["the template", "the template without fiducials", "a smaller, tilted one"])
def test_a_small_cap_on_a_real_head_gets_its_own_names(template, n_chans, head):
    rng, found = np.random.default_rng(n_chans), mne.channels.make_standard_montage(template).get_positions()
    names = rng.permutation(MOTOR)[:n_chans].tolist()
    marks = [] if "without" in head else ["nasion", "lpa", "rpa"]
    points = 1000 * np.array([found["ch_pos"][name] for name in names] + [found[mark] for mark in marks])
    if "tilted" in head:
        points = (points * [0.85, 0.95, 0.9] + rng.normal(0, 1, points.shape)) @ mne.transforms.rotation(1, 2, 3)[
            :3, :3
        ]
    x, y, z = points.round(1).T
    assert names_by(save("a.tsv", name=LABELS[:n_chans] + marks, x=x, y=y, z=z), LABELS[:n_chans]) == names


def test_the_fiducials_of_a_coordinate_file_give_the_axes():
    out, down = 90 * np.cos(np.pi / 8), -90 * np.sin(np.pi / 8)  # 10 % of the arc below the equator
    marks = {"NAS": (0, out, down), "LPA": (-out, 0, down), "RPA": (out, 0, down)}
    about = {"AnatomicalLandmarkCoordinates": {name: [z, x, y] for name, (x, y, z) in marks.items()}}
    Path("coordsystem.json").write_text(json.dumps(about))
    assert names_by(save("electrodes.tsv", name=LABELS, x=UP, y=RIGHT, z=FRONT)) == MOTOR


@pytest.mark.parametrize("name", ["a.vhdr", "a.set"])
def test_ideal_positions_in_a_recording_are_not_moved_by_the_fiducials_that_mne_makes_up(name):
    raw, places = make_raw(channels=LABELS, markers=["left"]), channel_positions(MOTOR)
    for channel, place in zip(raw.info["chs"], places, strict=True):
        channel["loc"][:3] = 0.09 * place
    write(raw, name)
    if name == "a.vhdr":
        polar, azimuth = np.degrees([np.arccos(UP / 90), np.arctan2(FRONT, RIGHT)])
        rows = "".join(f"Ch{n + 1}=1,{polar[n]},{azimuth[n]}\n" for n in range(len(LABELS)))
        header = Path(name).read_text(encoding="utf-8").partition("[Comment]")[0]
        Path(name).write_text(f"{header}[Coordinates]\n{rows}", encoding="utf-8")
    np.testing.assert_allclose(positions_of(eegda.load(name)), places, atol=0.01)


def test_positions_need_names():
    with pytest.raises(EegdaError, match="line 2: a position needs its electrode's name"):
        names_by(save("a.tsv", x=RIGHT, y=FRONT, z=UP))


def test_a_huge_table_of_positions_is_refused_unread():
    Path("a.csv").write_text("name,x,y,z\n" + "E1,1,2,3\n" * 300_000)
    with pytest.raises(EegdaError, match="too large for a file of positions"):
        names_by("a.csv")


@pytest.mark.parametrize(
    "channels",
    [
        ["C3", "Cz", "C4", "BIP1", "POL DC01", "POL $A1", "SaO2 X9", "SpO2", "VEOU", "POL X1", "POL E"],
        ["EEG C3-Pz", "EEG Cz-Pz", "EEG C4-Pz", "X1-Pz", "EEG X2:ECG-Pz", "EEG X3:-Pz", "CM"],
    ],
)
def test_spare_inputs_are_not_eeg_and_hide_no_reference(channels):
    assert eegda.load(write(make_raw(channels=channels, markers=["left"]), "a_raw.fif")).channels == ("C3", "Cz", "C4")


def test_without_electrode_names_x1_is_eeg():
    assert len(eegda.load(write(make_raw(channels=["X1", "X2"], markers=["left"]), "a_raw.fif")).channels) == 2


def test_strong_mains_hum_is_not_taken_for_a_wrong_unit():
    raw = make_raw(sfreq=250, markers=["left"])
    raw.apply_function(lambda samples: samples + 3e-3 * np.sin(2 * np.pi * 50 * raw.times))
    assert "50 Hz mains hum" in eegda.load(write(raw, "a_raw.fif")).notes[0]


def test_caps_with_different_classes_share_one_file_of_predictions():
    def group(subject, classes, probabilities):
        trials = eegda.Trials(
            np.ones((1, 1, 2)), ["right"], channels=["C3"], sfreq=1, classes=classes, subjects=subject
        )
        return Predictions(trials, np.array([probabilities]), np.zeros(1, bool), np.ones(1))

    groups = [group("2", ["left", "right"], [0.25, 0.75]), group("1", ["feet", "right", "left"], [0.5, 0.3, 0.2])]
    write_predictions(groups, Path("p.csv"), overwrite=False)
    rows = [[row[name] for name in ("label", "predicted", "p_left", "p_feet")] for row in read_csv("p.csv")]
    assert rows == [["right", "feet", "0.2", "0.5"], ["right", "right", "0.25", "0.0"]]
    assert accuracy_table(groups).endswith("50.0 %")


def test_each_person_in_a_folder_keeps_their_own_cap(cli):
    caps = {"sub-1": ["C3", "Cz", "C4"], "sub-2": ["C3", "Cz", "C4", "CP3", "CP4"], "sub-3": ["C3", "Cz", "C4"]}
    for seed, (subject, channels) in enumerate(caps.items()):
        write(make_raw(seed, channels=channels, markers=["left", "right"] * 2), f"lab/{subject}_raw.fif")
    cli("predict physionet lab --out all.csv")
    cli("predict physionet lab --subjects 2 --out alone.csv")
    assert read_csv("all.csv")[4:8] == read_csv("alone.csv")
    for command in ("finetune", "adapt"):
        cli(f"{command} physionet lab --out {command}/")
        assert {
            subject: list(eegda.load_decoder(f"{command}/{subject}.safetensors").channels) for subject in caps
        } == caps
    cli("predict finetune lab --out own.csv")
    assert len(read_csv("own.csv")) == 12
    # One Trials has one cap.
    assert "has CP3, CP4, which" in eegda.load("lab", like="physionet").notes[0]
