import json
import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import EVENTS, make_raw, read_csv, write

import eegda
from eegda import EegdaError


def who(trials):
    return sorted(set(zip(trials.subjects.tolist(), trials.sessions.tolist(), trials.runs.tolist(), strict=True)))


def test_a_pattern_names_subject_session_and_run():
    for seed, name in enumerate(["lab/MI_anna_d2/rec-03.edf", "lab/MI_bo_d1/rec-1.edf", "lab/other.edf"]):
        write(make_raw(seed), name)
    trials = eegda.load("lab", events=EVENTS, pattern="*_{subject}_d{session}/rec-{run}")
    assert who(trials) == [("anna", "2", "3"), ("bo", "1", "1")]
    assert "--pattern does not match" in trials.notes[0]
    with pytest.raises(EegdaError, match="subject, session, run, label; got 'person'"):
        eegda.load("lab", pattern="{person}.edf")


def test_a_manifest_and_events_tables_as_a_spreadsheet_saves_them():
    write(make_raw(0), "lab/x/é 1.edf")
    write(make_raw(1), "lab/y.edf")
    Path("lab/cues.csv").write_text("Cues\n\nOnset (s);Class\n5,0;Right \n1,0;LEFT\n;\n", encoding="utf-16")
    Path("lab/manifest.csv").write_text(
        "File;Subject;Session;Events\r\nx\\é 1.edf;Zoë;2.0;cues.csv\r\ny.edf;007;;\r\n", encoding="cp1252"
    )
    trials = eegda.load("lab", events="T1=left,T2=right,left=left,right=right")
    assert who(trials) == [("007", "1", "1"), ("Zoë", "2", "1")]
    assert (list(trials.select(subjects="Zoë").labels), list(trials.select(subjects="Zoë").onsets)) == (
        ["left", "right"],
        [1, 5],
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a_events.csv", "onset,label\n160,left\n800,right", "call the column sample"),
        ("a_events.csv", "onset,label\n1 s,left", "line 2: onset is '1 s'"),
        ("a_events.csv", "onset,label\n#REF!,left\n5,right", "line 2: onset is '#REF!'"),
        ("a_events.csv", "onset,hand\n1,left", "no column of classes"),
        ("a_events.csv", "1,left\n5,right", "needs a column onset"),
        ("manifest.csv", "file,subject\nb.edf,s1", "line 2: there is no file"),
        ("manifest.csv", "file,subject\na.edf,one\0", "line 2: a NUL"),
        ("manifest.csv", "file,who\na.edf,s1", "columns file and subject"),
        ("manifest.csv", "file,subject\na.edf,s1\na.edf,s2", "listed twice"),
    ],
)
def test_bad_tables_name_the_cause(name, content, message):
    write(make_raw(), "lab/a.edf")
    Path("lab", name).write_text(content)
    with pytest.raises(EegdaError, match=message):
        eegda.load("lab")


def test_stray_files_and_bids_extras_are_passed_over():
    write(make_raw(0), "bids/sub-01/eeg/sub-01_task-mi_eeg.edf")
    write(make_raw(1), "bids/derivatives/sub-01/eeg/sub-01_task-mi_eeg.edf")
    for name in (
        ".DS_Store",
        "sub-01/eeg/._sub-01_task-mi_eeg.edf",
        "dataset_description.json",
        "participants.tsv",
        "notes.txt",
        "Thumbs.db",
    ):
        Path("bids", name).write_text("some words")
    trials = eegda.load("bids", events=EVENTS)
    assert len(trials) == 8
    assert trials.notes == (f"Skipped 1 text file with no samples: {Path('bids/notes.txt')}.",)


def test_nan_gaps_can_be_dropped_without_touching_earlier_trials():
    raw = make_raw()
    whole = eegda.load(write(raw, "whole_raw.fif"), events=EVENTS)
    raw[2, 1000:1010] = np.nan
    trials = eegda.load(write(raw, "gap_raw.fif"), events=EVENTS, drop_gaps=True)
    np.testing.assert_allclose(trials.data, np.delete(whole.data, 1, axis=0), atol=1e-4)
    assert trials.notes == ("Dropped 1 trial across a gap.",)


def test_one_summary_is_printed_and_stored_with_the_run(cli):
    dead = make_raw(0, markers=("T1", "T2") * 3)
    dead[1] = 0
    write(dead, "lab/s1_raw.fif")
    write(make_raw(1, sfreq=128).apply_function(lambda x: 30 * x), "lab/s2_raw.fif")
    write(make_raw(2).crop(0, 31), "lab/s3_raw.fif")
    printed = cli("pretrain lab --events T1=left,T2=right --method ea-ccsp-clda --out b").err
    assert printed.count("Notice:") == 2  # one of loading, and one of the guard
    cli("evaluate lab --events T1=left,T2=right --method ea-ccsp-clda --protocol cross-subject --out r")
    stored = eegda.load_decoder("b").info()["history"][0]["notes"]
    assert stored == json.loads(Path("r/study.json").read_bytes())["notes"]
    for fact in ("no signal in Cz", "1 trial running off", "from 128 Hz to 160 Hz", "Amplitudes range"):
        assert fact in printed
        assert fact in " ".join(stored)


def test_unlabelled_cues_and_recordings_with_no_cues_are_decoded(cli):
    cli("pretrain --events T1=left,T2=right --method bl2 --out b", write(make_raw(), "train.edf"))
    cli("predict b --events go=? --out cued.csv", write(make_raw(1, markers=["go"] * 3), "cued.edf"))
    assert [(row["onset"], row["label"]) for row in read_csv("cued.csv")] == [("1.0", ""), ("5.0", ""), ("9.0", "")]
    write(make_raw(1, markers=["go"] * 3).set_annotations(None), "plain.edf")
    assert "has no markers" in cli("predict b plain.edf --out slid.csv").err
    assert [row["onset"] for row in read_csv("slid.csv")] == [f"{second}.0" for second in range(11)]
    assert read_csv("slid.csv")[5]["p_left"] == read_csv("cued.csv")[1]["p_left"]
    cli("predict b cued.edf --slide 2.5 --out every.csv")
    assert len(read_csv("every.csv")) == 5


def test_inspect_shows_the_trouble_and_prints_a_command_that_works(cli):
    markers = ("pause", "cue,L", "pause", "cue,R") * 3
    odd = make_raw(0, channels=["C3", "Cz", "C4", "Pz", "Oz", "VEOG"], markers=markers)
    odd[1], odd[3] = 0, 20 * odd.get_data()[3]
    write(odd, "my lab/s1_raw.fif")
    write(make_raw(1, markers=markers), "my lab/s2_raw.fif")
    Path("my lab/s3.edf").write_text("broken")
    found = json.loads(cli("inspect --json", "my lab").out)
    first = found["recordings"][0]
    assert (first["flat"], first["noisy"], first["other_channels"], found["channels_in_some"]) == (
        ["Cz"],
        ["Pz"],
        ["VEOG"],
        ["Oz"],
    )
    assert first["amplitude"] == pytest.approx(0.6745 * 10 * 2**0.5, rel=0.05)  # the median change of white noise
    assert "s3.edf" in found["unreadable"][0]
    assert found["command"] in cli("inspect", "my lab").out

    Path("my lab/s3.edf").unlink()
    words = shlex.split(found["command"], posix=os.name == "posix")
    cli("", *(word.strip('"') for word in words[1:]), "--epochs", 1)
    assert eegda.load_decoder("base.safetensors").classes == ("cue,L", "cue,R")
