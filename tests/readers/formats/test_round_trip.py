"""Every format gives back the trials that were written in it, and says rightly what is wrong with a file."""

import logging
import re
from pathlib import Path

import mne
import numpy as np
import pytest
import recording_writers
from helpers import write
from recording_writers import WRITERS, Recorded, cells
from scipy.io import savemat

import eegda
from eegda import EegdaError
from eegda.readers import _large
from eegda.readers._formats import SUFFIXES
from eegda.signal import channel_positions
from eegda.trials import positions_of

RECORDED = Recorded.random(sfreq=100, names=["C3", "Cz", "C4"])


def load(data, **options):
    return eegda.load(data, **{"band": None, "window": (0, 3), "events": "1=left,2=right"} | options)


def written(name, recorded=RECORDED):
    path = Path("lab", name)
    path.parent.mkdir(exist_ok=True)
    if name == "ant.cnt":
        import ctypes

        if not hasattr(ctypes.CDLL(pytest.importorskip("antio.libeep").pyeep.__file__), "libeep_add_trigger"):
            pytest.skip("ANT's library cannot write triggers here")
    WRITERS[name](path, recorded)
    return path


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", WRITERS)
def test_a_folder_with_any_format_gives_the_trials_that_were_written(name, seed, monkeypatch):
    monkeypatch.setenv("EEGDA_CACHE", "off")
    monkeypatch.setattr(_large, "VALUES_AT_ONCE", [10**6, 4321][seed])
    recorded = Recorded.random([seed, *name.encode()], n_cues=3)
    written(name, recorded)
    trials, n_chans = load("lab"), len(recorded.names)
    assert list(trials.channels) == ([f"E{n}" for n in range(1, 33)] if name == "a.mff" else recorded.names)
    assert (trials.sfreq, list(trials.y + 1), trials.notes) == (recorded.sfreq, list(recorded.codes), ())
    np.testing.assert_allclose(trials.onsets * recorded.sfreq, recorded.cues, atol=0.1)
    np.testing.assert_allclose(trials.data[:, :n_chans], recorded.trials(), atol=0.02)


def test_every_suffix_that_is_read_or_in_the_manual_is_written_here():
    manual = (Path(__file__).parents[3] / "docs/data.md").read_text(encoding="utf-8")
    table = manual.partition("## Devices and formats")[2].partition("\n\n`moabb:")[0]
    listed = set(re.findall(r"`[^` ]*?(\.[a-z]+(?:\.gz)?)`", table))
    assert listed == set(SUFFIXES) == {suffix for suffix in SUFFIXES if any(name.endswith(suffix) for name in WRITERS)}


def test_bci2000_is_read_as_by_mne_but_for_names_and_gains():
    path = written("annS001R02.dat")
    steps, trials = mne.io.read_raw_bci2k(path, preload=True, verbose="error").get_data(), load(path)
    np.testing.assert_allclose(trials.data[0], (steps[:3, RECORDED.cues[0] :][:, :300] - 7) / 10, atol=1e-4)
    assert list(steps[3, RECORDED.cues]) == list(trials.y + 1)
    assert (trials.subjects[0], trials.sessions[0], trials.runs[0]) == ("ann", "1", "2")
    recording_writers.bci2000("own.dat", RECORDED, "Arrow")
    assert len(load("own.dat", markers="arrow")) == 4


def test_currys_positions_have_x_to_the_left_and_y_to_the_back():
    places = channel_positions(["C3", "C4", "Cz", "Fz", "Pz", "F3", "P4", "T7", "T8"])
    recording_writers.curry("a.cdt", Recorded.random(names=[f"Ch{n}" for n in range(9)]), places * [-90, -90, 90])
    handlers = list(logging.getLogger().handlers)
    np.testing.assert_allclose(positions_of(load("a.cdt")), places, atol=1e-3)
    assert logging.getLogger().handlers == handlers


@pytest.mark.parametrize("name", ["data.bdf", "a.cdt", "a.mff", "a_ExG.csv"])
def test_the_cache_sees_a_change_in_a_second_file(name):
    first = load(written(name))
    Path("lab").rename("old")
    assert list(load(written(name, RECORDED._replace(codes=3 - RECORDED.codes))).y) == list(1 - first.y)


def test_renamed_brainvision_files_are_found_and_their_dat_points_to_the_header():
    written("a.vhdr")
    for file in list(Path("lab").iterdir()):
        file.rename(file.with_stem("b"))
    trials = load("lab")
    np.testing.assert_allclose(trials.data, RECORDED.trials(), atol=0.02)
    assert "names a.eeg, which is not there; using b.eeg" in trials.notes[0]
    with pytest.raises(EegdaError, match=r"BrainVision recording\. Give its header, .*b\.vhdr"):
        load(Path("lab/b.eeg").rename("lab/b.dat"))


@pytest.mark.parametrize(("encoded", "has_notice"), [("é€".encode(), False), ("é€   ".encode("cp1252"), True)])
def test_edf_annotations_in_either_encoding(encoded, has_notice):
    raw = RECORDED.raw()
    raw.annotations.append(0.5, 0, "ZZZZZ")
    Path("a.edf").write_bytes(write(raw, "a.edf").read_bytes().replace(b"ZZZZZ", encoded))
    trials = load("a.edf", events="é€=rest")
    assert (list(trials.onsets), "Windows-1252" in str(trials.notes)) == ([0.5], has_notice)


@pytest.mark.parametrize("name", ["a.edf", "16.cnt", "ant.cnt", "cursor.dat", "a.npz", "g.tec.mat"])
def test_only_a_file_that_is_cut_short_is_called_so(name):
    def said():
        try:
            return " ".join(load(path).notes)
        except EegdaError as error:
            return str(error)

    content = (path := written(name)).read_bytes()
    path.write_bytes(content[: len(content) // 2 | 1])
    assert "cut short" in said()
    path.write_bytes(b"not a recording " * 10 + bytes(5000))
    assert said()
    assert "cut short" not in said()


def test_an_mff_that_lacks_a_part_is_named():
    (written("a.mff") / "info1.xml").unlink()
    with pytest.raises(EegdaError, match=r"EGI's MFF, but it lacks info1\.xml.*export"):
        load("lab/a.mff")


def bnci(recorded, delay):
    calibration = {"X": recorded.microvolts.T[:200], "trial": [], "y": [], "fs": recorded.sfreq}
    run = {"X": recorded.microvolts.T, "trial": recorded.cues + 1 - delay * recorded.sfreq, "y": recorded.codes}
    return {"data": cells([calibration, run | {"fs": recorded.sfreq, "classes": cells(["left hand", "right hand"])}])}


@pytest.mark.parametrize(
    ("name", "n_columns", "delay", "first_and_last"),
    [("A01T", 25, 2, ["Fz", "POz"]), ("B03E", 6, 3, ["C3", "C4"]), ("renamed", 6, 3, ["C3", "C4"])],
)
def test_bncis_trial_starts_are_moved_to_the_cues(name, n_columns, delay, first_and_last):
    recorded = Recorded.random(n_cues=5, sfreq=250, names=[""] * n_columns)
    recorded = recorded._replace(cues=recorded.cues[1:], codes=recorded.codes[1:])
    Path("lab").mkdir()
    savemat(f"lab/{name}.mat", bnci(recorded, delay))
    trials = load("lab", events=None)
    assert [trials.channels[0], trials.channels[-1]] == first_and_last
    assert (list(trials.y + 1), trials.subjects[0]) == (list(recorded.codes), name.removesuffix("T").removesuffix("E"))
    np.testing.assert_allclose(trials.data, recorded.trials()[:, :-3], atol=1e-4)
    assert f"taken {delay} s later" in trials.notes[0]
    # The flag replaces the layout's delay, so giving the right one does no harm.
    np.testing.assert_array_equal(load("lab", events=None, cue_delay=delay).data, trials.data)


@pytest.mark.parametrize("name", ["BNCI2014_001", "BNCI2014_002", "BNCI2014_004", "BNCI2015_001"])
def test_bncis_delays_are_moabbs(name):
    from eegda.readers.formats._laboratories import _BNCI_SETS

    delays = {f"BNCI{one.name[4:]}_{one.name[:3]}": one.cue_delay for one in _BNCI_SETS}
    assert delays[name] == getattr(pytest.importorskip("moabb.datasets"), name)().interval[0]


def test_the_structs_of_bncis_2b_are_its_days():
    days = [Recorded.random(day, sfreq=100, names=[""] * 6) for day in range(5)]
    structs = [bnci(day, 0)["data"][1] for day in days]
    savemat("B01T.mat", {"data": cells(structs[:3])})
    savemat("B01E.mat", {"data": cells(structs[3:])})
    trials = load(".", events=None, cue_delay=0)
    assert (set(trials.subjects), list(trials.sessions[::4])) == ({"B01"}, list("12345"))
    np.testing.assert_allclose(trials.data, np.concatenate([day.trials()[:, :3] for day in days]), atol=1e-4)


def test_an_unknown_bnci_set_asks_for_its_delay():
    savemat("a.mat", bnci(RECORDED, 1))
    assert "--cue-delay" in load("a.mat", events=None, channel_names=RECORDED.names).notes[0]
    trials = load("a.mat", events=None, channel_names=RECORDED.names, cue_delay=1)
    np.testing.assert_allclose(trials.data, RECORDED.trials(), atol=1e-4)


@pytest.mark.parametrize("events", [None, "1=left,-1=right"])
def test_gtecs_trigger_starts_2_s_before_the_cue(events):
    recorded = RECORDED._replace(cues=np.array([100, 1000]), codes=np.array([-1, 1]))
    savemat("a.mat", {"y": recorded.microvolts.T, "trig": recorded.trigger(8), "fs": 100})
    trials = load("a.mat", events=events, channel_names=recorded.names)
    assert (list(trials.onsets), list(trials.labels)) == ([3, 12], ["right", "left"])


def test_bbcis_withheld_labels_give_unlabelled_trials():
    variables = recording_writers.matlab_layouts(RECORDED)["BBCI competition"]
    variables["mrk"] |= {"y": [2, 1, np.nan, np.nan], "className": cells(["right", "foot"])}
    savemat("a.mat", variables)
    assert list(load("a.mat", events=None).labels) == ["foot", "right", "", ""]


def test_a_counter_of_packets_shows_that_half_of_them_are_lost():
    packets = np.flatnonzero(np.random.default_rng(0).random(400) < 0.5)
    packets = np.repeat(np.r_[packets, 400:600], 8)[: 8 * len(packets) + 8 * 40]
    eeg = np.random.default_rng(0).normal(0, 10, (len(packets), 2))
    np.savetxt(
        "a.csv", np.c_[1e9 + 31250 * packets, packets % 256, eeg], "%.1f", ",", header="timestamp,sequence,C3,C4"
    )
    for sfreq in (None, 256):
        trials = eegda.load("a.csv", slide=1, window=(0, 0.2), sfreq=sfreq)
        assert trials.sfreq == 256
        assert (
            f"{100 * (1 - len(packets) / 8 / (np.ptp(packets) + 1)):.0f} % of the packets were lost" in trials.notes[1]
        )
