import io
import struct
import zipfile
from pathlib import Path

import mne
import numpy as np
import pytest
import recording_writers
from helpers import CHANNELS, EVENTS, make_raw, write
from recording_writers import Recorded
from scipy.io import savemat

import eegda
from eegda import EegdaError

RAW = make_raw()
MICROVOLTS, ONSETS, Y = RAW.get_data() * 1e6, 1 + 4 * np.arange(8), np.arange(8) % 2
NAMES = np.array(["left", "right"])[Y]


@pytest.fixture
def clean():
    return eegda.load(write(RAW, "clean/a_raw.fif"), events=EVENTS)


def assert_like(trials, clean, atol=0.02):
    np.testing.assert_allclose(trials.data, clean.data, atol=atol)
    assert (list(trials.labels), trials.channels) == (list(clean.labels), clean.channels)


def write_gdf(path, microvolts, channels, codes, unit="uV"):
    recording_writers.gdf(path, Recorded(microvolts, channels, 160, ONSETS * 160, codes), unit)


def write_xdf(path, keep=slice(None)):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(stream, kind, count, rate, form, desc=""):
        xml = f"<info><name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        xml += f"<nominal_srate>{rate}</nominal_srate>"
        return chunk(
            2,
            struct.pack("<I", stream)
            + f"{xml}<channel_format>{form}</channel_format><desc>{desc}</desc></info>".encode(),
        )

    def samples(stream, stamped):
        body = b"".join(struct.pack("<Bd", 8, 500 + time) + value for time, value in stamped)
        return chunk(3, struct.pack("<IBI", stream, 4, len(stamped)) + body)

    labels = "".join(f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in CHANNELS)
    eeg = [(n / 160, (row / 1000).astype("<f4").tobytes()) for n, row in enumerate(MICROVOLTS.T)]
    markers = [
        (onset, struct.pack("<BB", 1, len(name)) + name.encode()) for onset, name in zip(ONSETS, NAMES, strict=True)
    ]
    streams = header(1, "EEG", 4, 160, "float32", f"<channels>{labels}</channels>") + header(
        2, "Markers", 1, 0, "string"
    )
    content = (
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + streams
        + samples(2, markers)
        + samples(1, eeg[:3000])
        + samples(1, eeg[3000:])
    )
    Path(path).write_bytes(content[keep])


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.fif"])
def test_mne_formats_also_with_upper_case_extensions(name, clean):
    path = write(RAW, name)
    assert_like(eegda.load(path, events=EVENTS), clean)
    assert_like(eegda.load(path.rename(path.with_suffix(path.suffix.upper())), events=EVENTS), clean)


@pytest.mark.parametrize("gain", [1e6, 1e-6])
def test_a_mix_up_of_volts_and_microvolts_is_undone(gain, clean):
    trials = eegda.load(write(RAW.copy().apply_function(lambda x: x * gain), "a_raw.fif"), events=EVENTS)
    assert_like(trials, clean)
    assert "rescaled" in trials.notes[0]


def test_a_stim_channel_and_other_channels_beside_the_eeg(clean):
    stim = np.zeros(RAW.n_times)
    for onset, label in zip(ONSETS, Y, strict=True):
        stim[160 * onset : 160 * onset + 3] = 2**16 + label + 1
    info = mne.create_info(["EEG C3-A1", "cz", "HEOG", "C4-A1", "Pz", "AccX", "Status"], 160, ["eeg"] * 6 + ["stim"])
    volts = RAW.get_data()
    raw = mne.io.RawArray(np.array([*volts[:2], stim, *volts[2:], stim, stim]), info, verbose="error")
    assert_like(eegda.load(write(raw, "a_raw.fif"), events="1=left,2=right"), clean)
    raw.set_annotations(mne.Annotations(ONSETS, 0, (Y + 1).astype(str)))
    assert_like(eegda.load(write(raw, "both_raw.fif"), events="1=left,2=right"), clean)


def test_bci_iv_2a_needs_no_flags(clean):
    channels = ["EEG-Fz", *(f"EEG-{n}" for n in range(20)), "EEG-Pz", "EOG-left", "EOG-central", "EOG-right"]
    rng = np.random.default_rng(0)
    write_gdf("A01T.gdf", rng.normal(0, 10, (25, RAW.n_times)), channels, 769 + np.arange(8) % 4)
    evaluation = rng.normal(0, 10, (25, RAW.n_times))
    evaluation[[7, 9, 11, 19]] = MICROVOLTS
    write_gdf("A01E.gdf", evaluation, channels, [783] * 8)
    trials = eegda.load("*.gdf")
    assert (len(trials.channels), set(trials.subjects)) == (22, {"A01"})
    assert list(trials.labels) == ["left", "right", "feet", "tongue"] * 2 + [""] * 8

    savemat("A01E.mat", {"classlabel": Y[:, None] + 1})
    assert_like(eegda.load("A01*", sessions=2, channels=CHANNELS), clean)
    savemat("A01E.mat", {"classlabel": Y[:5] + 1})
    with pytest.raises(EegdaError, match="each of the 8 cues"):
        eegda.load("A01*")


def test_bci_iv_2b_needs_no_flags():
    write_gdf("B0304E.gdf", MICROVOLTS, ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01"], 769 + Y, unit="")
    trials = eegda.load(".")
    assert (trials.subjects[0], trials.sessions[0], trials.channels) == ("B03", "4", ("C3", "Cz", "C4"))
    assert 3 < trials.data.std() < 10


def test_xdf(clean):
    write_xdf("a.xdf")
    assert_like(eegda.load("a.xdf"), clean)
    write_xdf("cut.xdf", slice(-5000))
    assert "cut short" in eegda.load("cut.xdf").notes[0]


@pytest.mark.parametrize("save", [np.savez, lambda path, **arrays: savemat(path, arrays)], ids=["npz", "mat"])
def test_arrays(save, clean):
    path, about = "a.npz" if save is np.savez else "a.mat", {"fs": 160, "ch_names": np.array(CHANNELS)}
    save(path, data=MICROVOLTS.T, onsets=ONSETS, labels=NAMES, **about)
    assert_like(eegda.load(path), clean)
    save(path, X=clean.data.transpose(1, 2, 0), y=Y + 1.0, tmin=0.5, **about)
    assert_like(eegda.load(path, band=None, events="1=left,2=right"), clean)
    assert eegda.load(path, band=None).classes == ("1", "2")
    with pytest.raises(EegdaError, match=r"holds trials from 0\.5 to 3\.5 s"):
        eegda.load(path, window=(0, 3))
    save(path, X=clean.data, y=Y[:5], **about)
    with pytest.raises(EegdaError, match="4 channels and 5 labels"):
        eegda.load(path)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_epochs_files(name, clean):
    epochs = clean.to_epochs()
    epochs.save(name, verbose="error") if name.endswith("fif") else epochs.export(name, verbose="error")
    trials = eegda.load(name, band=None)
    assert_like(trials, clean)


def test_pickles_and_absurd_headers_are_refused_at_once():
    np.savez("pickled.npz", X=np.array([{}], dtype=object))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    edf = write(RAW, "huge.edf").read_bytes()
    Path("huge.edf").write_bytes(edf[:236] + b"99999999" + edf[244:])
    for name, message in {"pickled.npz": "pickled array", "huge.npz": "limits are", "huge.edf": "limits are"}.items():
        with pytest.raises(EegdaError, match=message):
            eegda.load(name)


@pytest.mark.parametrize("companion", ["a.eeg", "a.vmrk"])
def test_a_missing_companion_is_named(companion):
    write(RAW, "a.vhdr")
    Path(companion).unlink()
    with pytest.raises(EegdaError, match=companion):
        eegda.load("a.vhdr", events=EVENTS)


def test_a_set_without_its_fdt_is_named():
    eeg = {
        "data": "a.fdt",
        "nbchan": 1,
        "pnts": 100,
        "trials": 1,
        "srate": 100.0,
        "xmin": 0.0,
        "chanlocs": [],
        "event": [],
    }
    savemat("a.set", {"EEG": eeg}, appendmat=False)
    with pytest.raises(EegdaError, match=r"missing.*a\.fdt"):
        eegda.load("a.set")


@pytest.mark.parametrize(
    ("name", "cut"), [("a.vhdr", "a.eeg"), ("a.fif", "a.fif"), ("a.set", "a.set"), ("a.bdf", "a.bdf")]
)
def test_a_truncated_file_is_never_silent(name, cut):
    write(RAW, name)
    Path(cut).write_bytes(Path(cut).read_bytes()[: Path(cut).stat().st_size // 2])
    try:
        said = " ".join(eegda.load(name, events=EVENTS).notes)
    except EegdaError as error:
        said = str(error)
    assert "cut short" in said
