"""Text exports in the layouts of each vendor's software."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegda
from eegda import EegdaError
from eegda._support.console import command_line

N = 250 * 14
ROWS, TIMES = np.arange(N), np.arange(N) / 250
EEG = np.random.default_rng(0).normal(0, 10, (N, 16)).round(2)
CUES = np.array([250, 1250, 2250])
CODES = np.zeros(N, dtype=int)
CODES[CUES] = 1, 2, 1
ARRIVALS = 1.7e9 + (ROWS // 120 + 1) * 0.48 + ROWS % 120 * 1e-4  # in bursts, as a Cyton's
EVENTS = "1=left,2=right"


def save(name, columns, header="", delimiter=",", rows=slice(None)):
    table = pd.DataFrame(dict(enumerate(np.broadcast_to(column, N) for column in columns))).iloc[rows]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(header + table.to_csv(header=False, index=False).replace(",", delimiter))
    return name


def load(name, **options):
    return eegda.load(name, **{"band": None, "window": (0, 3), "events": EVENTS} | options)


def assert_whole(trials, n_chans, kept=(0, 1, 2), offset=0):
    assert (trials.sfreq, list(trials.labels)) == (250, [["left", "right", "left"][index] for index in kept])
    expected = [EEG[CUES[index] : CUES[index] + 750, :n_chans].T + offset for index in kept]
    np.testing.assert_allclose(trials.data, expected, atol=0.01)


def times_of_day(seconds):
    return pd.to_datetime(seconds, unit="s").strftime("%H:%M:%S.%f").str[:-3].to_numpy()


GUI = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
NEAR_MIDNIGHT = times_of_day(ARRIVALS - 1.7e9 + 86_395)


@pytest.mark.parametrize(
    ("n_chans", "header", "tail"),
    [
        (8, GUI, []),
        (8, GUI, [0.0, 0.0, 0.0, NEAR_MIDNIGHT]),
        (16, GUI, [0.0, 0.0, 0.0, NEAR_MIDNIGHT]),
        (4, GUI, [0.0, 0.0, 0.0, NEAR_MIDNIGHT]),
        (4, GUI + "%Number of channels = 4\n", [0.0, 0.0, 0.0, NEAR_MIDNIGHT, (ARRIVALS * 1000).astype(int)]),
    ],
    ids=["version 1", "version 3", "version 3 with a Daisy", "version 3 with a Ganglion", "version 4"],
)
def test_old_openbci_files(n_chans, header, tail):
    Path("a_events.csv").write_text("onset,label\n1,1\n5,2\n9,1")
    assert_whole(load(save("a.txt", [ROWS % 256, *EEG.T[:n_chans], *tail], header, ", ")), n_chans)


def test_an_openbci_session_folder_with_lost_packets():
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(8)), *["Other"] * 13, "Timestamp", "Marker Channel"]
    header = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n" + ", ".join(names) + "\n"
    for run, rows in enumerate([ROWS, np.r_[:1400, 1403:N]]):
        eeg = np.where(ROWS > 0, np.roll(EEG.T[:8], run, axis=0) + 40_000, 0)
        columns = [ROWS % 256, *eeg, *[192.0] * 13, ARRIVALS, CODES]
        folder = "anna/OpenBCISession_2024-01-02_10-00-00"
        save(f"{folder}/OpenBCI-RAW-2024-01-02_10-0{run}-00.txt", columns, header, ", ", rows)
        save(f"{folder}/BrainFlow-RAW_2024-01-02_10-00-00_{run}.csv", columns, "", "\t", rows)
    trials = load("anna")
    assert (len(trials), set(trials.subjects), len(set(trials.runs))) == (5, {"anna"}, 2)
    assert_whole(trials[:3], 8, offset=40_000)
    assert "has a gap: 0.012 s after 5.60 s" in " ".join(trials.notes)
    assert np.abs(load("anna", band=(8, 30), slide=1).data).max() < 50  # The row of zeros does not ring.


@pytest.mark.parametrize("sfreq", [None, 250])
@pytest.mark.parametrize(
    ("n_chans", "columns", "header"),
    [
        (8, [ROWS % 256, *EEG.T[:8], *[0] * 13, ARRIVALS, CODES], ""),
        (8, [ROWS, ROWS % 256, *EEG.T[:8], *[0] * 13, ARRIVALS, CODES], "," + ",".join(map(str, range(24))) + "\n"),
        (8, [*EEG.T[:8], *[0] * 7, ROWS, 1, ARRIVALS, CODES], ""),
        (3, [ARRIVALS, *EEG.T[:3], CODES], "time,C3,Cz,C4,marker\n"),
    ],
    ids=["Cyton", "Cyton through pandas", "Unicorn", "plain"],
)
def test_stamps_in_bursts_set_neither_the_rate_nor_gaps(n_chans, columns, header, sfreq):
    assert_whole(load(save("a.csv", columns, header), sfreq=sfreq), n_chans)


EIGHT = ",".join(f"EEG {n + 1}" for n in range(8))
HOUSEKEEPING = {
    "Unicorn Suite": (f"{EIGHT},ACC X,BAT,CNT,VALID,DT,TRIG", [*EEG.T[:8], 0, 60, ROWS, 1, 4, CODES]),
    "Unicorn Recorder": (
        f"{EIGHT},Battery Level,Counter,Validation Indicator,Trigger",
        [*EEG.T[:8], 73, ROWS, 1, CODES],
    ),
    "Bitbrain": (
        "timestamp,sequence,battery,flags," + ",".join(f"EEG-ch{n + 1}" for n in range(8)) + ",marker",
        [10_879_650_924 + ROWS // 8 * 32_000, 17_969 + ROWS // 8, -2, 0, *EEG.T[:8], CODES],
    ),
    "EmotivPRO": (
        "title:a, start timestamp:1700000000.0, sampling rate:eeg_250;mot_32, samples:3500\nTimestamp,EEG.Counter,"
        + ",".join(f"EEG.{name}" for name in ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2"])
        + ",EEG.RawCq,MarkerIndex,MarkerType,MarkerValueInt,CQ.AF3,POW.AF3.Theta",
        [
            *(1.7e9 + TIMES, ROWS % 128, *EEG.T[:8], 500),
            *(np.where(CODES, 1, np.where(np.roll(CODES, 900), -1, np.nan)), np.where(CODES, 1, np.nan)),
            *(np.where(CODES + np.roll(CODES, 900), CODES + np.roll(CODES, 900), np.nan), 4, np.nan),
        ],
    ),
    "Emotiv TestBench": (
        "title:a, sampling:250, subject:x, labels:COUNTER INTERPOLATED AF3 F7 F3 FC5 T7 P7 O1 O2 RAW_CQ MARKER, x:1",
        [ROWS % 129, 0, *EEG.T[:8], 500, CODES],
    ),
}


@pytest.mark.parametrize("vendor", HOUSEKEEPING)
def test_housekeeping_is_not_eeg_and_a_counter_shows_a_gap(vendor):
    header, columns = HOUSEKEEPING[vendor]
    names = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    trials = load(save("a.csv", columns, header + "\n", rows=np.r_[:1400, 1408:N]), channel_names=names)
    assert_whole(trials, 8, kept=(0, 2))
    assert list(trials.channels) == names


def test_openvibe_with_joined_events_and_a_jump_in_time():
    codes, dates = np.full(N, "", dtype=object), np.full(N, "", dtype=object)
    codes[CUES // 32 * 32] = "768:769", "770", "33282:769:800"  # in the first row of their block
    dates[CUES // 32 * 32] = "0.9:1", "5", "9:9:9"
    header = "Time:250Hz,Epoch,C3,Cz,C4,Event Id,Event Date,Event Duration\n"
    name = save("a.csv", [TIMES, ROWS // 32, *EEG.T[:3], codes, dates, ""], header, rows=np.r_[:1408, 1440:N])
    assert_whole(load(name, events=None), 3, kept=(0, 2))


def test_openvibe_1_has_its_rate_in_a_column_and_its_stimulations_in_a_file():
    Path("lab").mkdir()
    Path("lab/a.csv.stims.csv").write_text("Time (s);Identifier;Duration\n1;769;0\n5;770;0\n9;769;0\n")
    header = "Time (s);Channel 1;Channel 2;Sampling Rate\n"
    save("lab/a.csv", [TIMES, *EEG.T[:2], np.where(ROWS, np.nan, 250)], header, ";")
    assert_whole(load("lab", events=None), 2)


@pytest.mark.parametrize(("onsets", "column"), [(TIMES[CUES], "onset"), (1.7e9 + TIMES[CUES], "timestamp")])
def test_an_events_table_keeps_its_cues_on_their_samples_after_a_pause(onsets, column):
    pd.DataFrame({column: onsets, "marker": [1, 2, 1]}).to_csv("a_events.csv", index=False)
    name = save("a.csv", [1.7e9 + TIMES, *EEG.T[:3]], "time,C3,Cz,C4\n", rows=np.r_[:1010, 1200:N])
    assert_whole(load(name), 3)


def test_a_gap_between_a_cue_and_its_window_drops_the_trial():
    name = save("a.csv", [TIMES, *EEG.T[:3], CODES], "time,C3,Cz,C4,marker\n", rows=np.r_[:1260, 1300:N])
    assert list(load(name, window=(0.5, 2)).labels) == ["left", "left"]


def test_an_empty_time_cell():
    assert_whole(load(save("a.csv", [np.where(ROWS == 700, np.nan, TIMES), *EEG.T[:2], CODES], "t,C3,C4,marker\n")), 2)


def test_a_text_column_gives_the_labels_and_a_flag_chooses_among_several(cli):
    def held(*words):
        return np.array(["Rest", *words])[np.convolve(CODES, np.ones(900, dtype=int))[:N]]

    columns, header = [TIMES * 1000, *EEG.T[:2], held("Left", "Right")], "Time,Channel 1,Channel 2,Direction"
    assert_whole(load(save("a.csv", columns, header + "\n"), events=None), 2)
    assert load("a.csv", events=None, channel_names="time,C3,C4,marker").channels == ("C3", "C4")
    save("b.csv", [*columns[:3], held("a", "b"), held("up", "down")], "Time,C3,C4,Phase,Arrow\n")
    assert "in Phase, Arrow; choose with --markers" in cli("inspect b.csv").out
    assert json.loads(cli("inspect b.csv --json --markers arrow").out)["events"] == {"Rest": 4, "down": 1, "up": 2}
    assert "Did you mean 'Arrow'" in cli("inspect b.csv --markers arow", status=2).err


@pytest.mark.parametrize("header", [",time,condition,epoch", "patient,time,label,other", "x,Time (ms),Direction,trial"])
def test_in_a_table_of_cut_trials_the_cue_is_at_time_0(header):
    rows = (CUES[:, None] + np.arange(-125, 800)).ravel()
    times = np.tile(np.arange(-125, 800) / 250, 3) * (1000 if "ms" in header else 1)
    times[[0, 1000]] = np.nan
    labels, numbers = np.repeat(["left", "right", "left"], 925), np.repeat(range(3), 925)
    table = pd.DataFrame({"a": 1, "b": times, "c": labels, "d": numbers, "e": EEG[rows, 0], "f": EEG[rows, 1]})
    Path("a.csv").write_text(f"{header},EEG-C3,EEG-C4\n" + table.to_csv(header=False, index=False))
    assert_whole(load("a.csv", events=None), 2)
    with pytest.raises(EegdaError, match=r"holds trials from -0\.5 to 3\.2 s"):
        load("a.csv", events=None, window=(0.5, 3.5))


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["Left.2023-01-29 20_00.csv", "Right.2023-01-29 20_01.csv"], "{label}.*"),
        (["mi_2_left_hand_a.csv", "mi_3_right_hand_a.csv"], "*{label}*"),
        (["left/1.csv", "right/1.csv"], "*{label}*/*"),
        (["1.csv", "2.csv"], None),
    ],
)
def test_the_class_in_a_name_or_a_manifest(names, pattern, cli):
    for index, name in enumerate(names):
        save(f"anna/{name}", [TIMES, *EEG.T[2 * index : 2 * index + 2]], "time,C3,C4\n", rows=slice(1600))
    if pattern is None:
        Path("anna/manifest.csv").write_text("file,label\n1.csv,left\n2.csv,right\n")
    elif pattern.startswith("*"):
        assert command_line("--pattern", pattern) in cli("inspect anna").out
    trials = load("anna", events=None, pattern=pattern)
    assert (list(trials.labels), set(trials.subjects)) == (["left", "left", "right", "right"], {"anna"})
    np.testing.assert_allclose(trials.data[3], EEG[750:1500, 2:4].T, atol=0.01)
    assert load("anna", events="right=b", pattern=pattern).classes == ("b",)


@pytest.mark.parametrize("mark", [",", "."])
def test_a_thousands_separator_is_never_taken_for_a_decimal_mark(mark):
    milliseconds = [f"{4 * row:,}".replace(",", mark) for row in ROWS]
    Path("a.csv").write_text("time;C3;C4\n" + "".join(f"{at};1;2\n" for at in milliseconds))
    with pytest.raises(EegdaError, match=r"time is '1.0\d\d' among whole numbers"):
        load("a.csv")
