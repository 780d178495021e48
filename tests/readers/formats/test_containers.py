"""Pauses, marker channels and structs in EDF, BrainVision, XDF, EEGLAB and MATLAB files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import make_raw, write
from recording_writers import cells, records, write_xdf
from scipy.io import savemat

import eegda
from eegda import EegdaError
from eegda.readers import DataConfig, load_trials

N, NAMES = 2000, ["C3", "Cz", "C4"]
TIMES = np.arange(N) / 100
EEG = np.random.default_rng(0).normal(0, 10, (3, N)).round(1)
ONSETS, Y, LABELS = np.array([1, 6, 11, 16]), np.array([1, 2, 2, 1]), np.array(["left", "right", "right", "left"])
CODES = np.zeros(N)
CODES[100 * ONSETS] = Y
CUT = np.stack([EEG[:, 100 * onset - 50 : 100 * onset + 350] for onset in ONSETS])


def load(name, **options):
    return load_trials(name, DataConfig(**{"band": None, "window": (0, 3), "events": "1=left,2=right"} | options))


def assert_whole(trials, kept=(0, 1, 2, 3)):
    assert (trials.sfreq, list(trials.channels), list(trials.labels)) == (100, NAMES, list(LABELS[list(kept)]))
    np.testing.assert_allclose(trials.data, CUT[list(kept), :, 50:350], atol=0.01)


def write_edf(name, channels, seconds=range(20), notes=None):
    """Records of one second, in steps of 0.1 µV. With `notes`, by the second, it is EDF+D."""
    rows = {
        label: np.rint(10 * values).astype("<i2").reshape(20, -1)[list(seconds)] for label, values in channels.items()
    }
    if notes:
        texts = [
            f"+{s}\x14\x14\0" + "".join(f"+{at}\x14{notes[at]}\x14\0" for at in notes if at // 4 * 4 == s)
            for s in seconds
        ]
        rows["EDF Annotations"] = np.array([np.frombuffer(text.encode().ljust(60, b"\0"), "<i2") for text in texts])
    n = len(rows)
    head = f"{0:<168}01.01.2000.00.00{256 * (n + 1):<8}{'EDF+D' * bool(notes):<44}{len(seconds):<8}{1:<8}{n:<4}"
    head += "".join(f"{label:<16}" for label in rows) + " " * 80 * n
    head += "".join(f"{text:<8}" * n for text in ("uV", -3000, 3000, -30000, 30000)) + " " * 80 * n
    head += "".join(f"{row.shape[1]:<8}" for row in rows.values()) + " " * 32 * n
    Path(name).write_bytes(head.encode() + np.hstack(list(rows.values())).tobytes())
    return name


def test_the_cues_of_edf_plus_d_stay_on_their_samples():
    notes = dict(zip(ONSETS.tolist(), Y.tolist(), strict=True))
    trials = load(write_edf("a.edf", dict(zip(NAMES, EEG, strict=True)), np.r_[:5, 7:14, 15:20].tolist(), notes))
    assert_whole(trials, kept=(0, 2, 3))  # The second cue came during a pause.
    assert trials.notes[0] == "Dropped 1 trial across a gap."
    assert "has 2 gaps: 2 s after 5.00 s of samples, 1 s after 12.00 s" in trials.notes[1]


@pytest.mark.parametrize(("marker", "codes"), [("MARKER", CODES), ("MarkerValueInt", CODES[::4])])
def test_emotivs_edf_has_its_markers_in_a_channel(marker, codes):
    others = {"COUNTER": np.arange(N) % 128, "INTERPOLATED": 0 * TIMES, "RAW_CQ": TIMES, "CQ_C3": 0 * TIMES + 4}
    channels = dict(zip(NAMES, EEG, strict=True)) | others | {marker: codes}
    assert_whole(load(write_edf("a.edf", channels)))
    assert_whole(load(write_edf("b.edf", channels, np.r_[:7, 8:20].tolist())), kept=(0, 2, 3))
    assert_whole(load(write_edf("c.edf", dict(zip(NAMES, EEG, strict=True)) | {"Arrow": codes}), markers="arrow"))


def test_a_new_segment_of_brainvision_is_a_gap():
    write(make_raw(), "a.vhdr")
    lines = Path("a.vmrk").read_text().replace("Mk1=", "Mk0=New Segment,,1,1,0\nMk1=")
    Path("a.vmrk").write_text(lines + "Mk99=New Segment,,1000,1,0,20200101101000000000\n")
    assert list(eegda.load("a.vhdr", events="T1=left,T2=right").onsets) == [1, 9, 13, 17, 21, 25, 29]


AMPLIFIER, CUES = ("amp", "EEG", 100, NAMES, TIMES, EEG), ("cues", "Markers", 0, ["code"], ONSETS, Y)


@pytest.mark.parametrize(
    "streams",
    [
        [("amp", "EEG", 100, [*NAMES, "TRIGGER"], TIMES, np.vstack([EEG, CODES]))],
        [AMPLIFIER, ("cues", "Markers", 100, ["code"], TIMES, CODES)],
        [AMPLIFIER, ("cues", "Markers", 100, ["code"], ONSETS, Y)],
        [AMPLIFIER, ("amp-annotations", "annotations", 0, ["0", "1", "2"], ONSETS, -np.eye(3)[:, Y])],
        [("amp", "EEG", 100, NAMES, np.arange(N) // 50 * 0.5 + 0.49, EEG), CUES],
    ],
    ids=["trigger channel", "regular stream", "stream that only declares a rate", "one-hot", "bursts"],
)
def test_xdf_cues_wherever_they_are(streams):
    trials = load(write_xdf("a.xdf", *streams))
    assert_whole(trials)
    assert trials.notes == ()


def test_a_short_xdf_dropout_moves_no_cue():
    kept = np.r_[:700, 760:N]
    trials = load(write_xdf("a.xdf", ("amp", "EEG", 100, NAMES, TIMES[kept], EEG[:, kept]), CUES))
    assert_whole(trials, kept=(0, 2, 3))
    assert "has a gap: 0.6 s after 7.00 s" in trials.notes[1]


def test_flags_choose_among_xdf_streams():
    others = ("filtered", "EEG", 100, NAMES, TIMES, -EEG), ("keys", "Markers", 0, ["code"], ONSETS + 0.5, Y)
    write_xdf("a.xdf", AMPLIFIER, CUES, *others)
    with pytest.raises(EegdaError, match=r"--stream amp\. .*filtered \(EEG\)"):
        load("a.xdf")
    assert_whole(load("a.xdf", stream="amp", markers="cues"))


EEGLAB = {"srate": 100.0, "nbchan": 3.0, "chanlocs": records(labels=NAMES)}
EEGLAB_EPOCHS = EEGLAB | {
    **{"data": CUT.transpose(1, 2, 0), "pnts": 400.0, "trials": 4.0, "xmin": -0.5, "xmax": 3.49},
    "event": records(
        type=[kind for y in Y for kind in ("cross", str(y), "feedback")],
        latency=[400.0 * n + at for n in range(4) for at in (11, 51, 176)],
    ),
    "epoch": records(
        eventtype=[cells(["cross", str(y), "feedback"]) for y in Y], eventlatency=[cells([-400.0, 0.0, 1250.0])] * 4
    ),
}
FIELDTRIP = {"label": cells(NAMES), "fsample": 100.0, "trialinfo": np.c_[Y, ONSETS]}
FIELDTRIP |= {"trial": cells([*CUT[:3], CUT[3, :, 9:]]), "time": cells([TIMES[:400] - 0.5] * 3 + [TIMES[9:400] - 0.5])}
STRUCTS = {
    "struct": {"data": {"X": CUT, "y": Y, "fs": 100, "channels": NAMES, "tmin": -0.5}},
    "FieldTrip": {"ft": FIELDTRIP},
    "EEGLAB": {"EEG": EEGLAB | {"data": EEG, "event": records(type=Y, latency=100.0 * ONSETS + 1)}},
    "EEGLAB epochs": {"EEG": EEGLAB_EPOCHS},
    "OpenViBE": {
        **{"samples": EEG.T, "sampleTime": TIMES + 5, "samplingFreq": 100, "channelNames": cells(NAMES)},
        "stims": np.c_[ONSETS + 5, Y, 0 * Y],
    },
    "BNCI": {
        "data": cells(
            [{"X": EEG.T[1000 * n :][:1000], "trial": [101, 601], "y": Y[2 * n :][:2], "fs": 100} for n in (0, 1)]
        ),
        "channels": NAMES,
    },
}


@pytest.mark.parametrize("layout", STRUCTS)
def test_matlab_structs(layout):
    savemat("a.mat", STRUCTS[layout])
    assert_whole(load("a.mat"))


def test_an_eeglab_epochs_class_is_its_event_at_time_0():
    savemat("a.set", EEGLAB_EPOCHS, appendmat=False)
    assert_whole(load("a.set"))


def test_matlab_7_3():
    def store(parent, name, value):
        if isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for key, item in value.items():
                store(node, key, item)
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif getattr(value, "dtype", None) == np.dtype(object):
            pool = parent.file.require_group("#refs#")
            links = [[store(pool, f"{name}{index}", item).ref] for index, item in enumerate(value)]
            node, kind = parent.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = parent.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File("a.mat", "w", userblock_size=512) as file:
        store(file, "data", FIELDTRIP)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    assert_whole(load("a.mat"))


def test_a_struct_with_no_samples_is_described():
    savemat("a.mat", {"data": {"rate": 100, "who": "x"}})
    with pytest.raises(EegdaError, match=r"It has data \(a struct of rate, who\)"):
        load("a.mat")


@pytest.mark.parametrize("name", ["lab/a.dat", "lab/a.ov", "lab/a.easy", "lab/a.npy", "lab/a.xyz"])
def test_a_format_that_is_not_supported_is_called_so(name):
    Path("lab").mkdir()
    Path(name).write_text("some other program's")
    with pytest.raises(EegdaError, match=r"is not supported\. The formats that are: \.edf"):
        load(name)
    with pytest.raises(EegdaError, match=r"Found no recording.*\.edf"):
        load("lab")


def test_impossible_rates_and_claims_are_refused_before_any_work():
    edf = Path(write_edf("a.edf", dict(zip(NAMES, EEG, strict=True)) | {"MARKER": CODES})).read_bytes()
    Path("slow.edf").write_bytes(edf[:244] + b"99999   " + edf[252:])
    Path("long.edf").write_bytes(edf[:236] + b"9999999 " + edf[244:])
    np.savez("slow.npz", X=EEG, sfreq=2, channels=NAMES, onsets=ONSETS, y=Y)
    savemat(
        "long.set", EEGLAB | {"data": "long.fdt", "pnts": 1e9, "trials": 1, "xmin": 0, "event": []}, appendmat=False
    )
    EEG.astype("<f4").tofile("long.fdt")
    for name, message in {
        "slow.edf": "too low for EEG",
        "slow.npz": "half the sampling rate of 2 Hz",
        "long.edf": "claims far more",
        "long.set": "claims far more",
    }.items():
        with pytest.raises(EegdaError, match=message):
            load(name, band=(8, 30), resample=100_000)
