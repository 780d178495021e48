from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import CHANNELS, EVENTS, make_raw, write

import eegda
from eegda import EegdaError

RAW = make_raw(markers=("T1", "T2") * 2)
MICROVOLTS = (RAW.get_data().T * 1e6).round(4)
CUES = {160 + 640 * index: index % 2 for index in range(4)}  # sample: class


@pytest.fixture
def clean():
    return eegda.load(write(RAW, "clean/a_raw.fif"), events=EVENTS)


def rows(spellings=("left", "right"), held=1, none="", gain=1.0, offset=0.0):
    markers = [none] * len(MICROVOLTS)
    for number, (start, label) in enumerate(CUES.items()):
        markers[start : start + held] = [spellings[number % len(spellings) if len(spellings) > 2 else label]] * held
    body = [
        [f"{n / 160:.4f}", *(f"{value * gain + offset:.10g}" for value in row), markers[n]]
        for n, row in enumerate(MICROVOLTS)
    ]
    return [["time", *CHANNELS, "marker"], *body]


def joined(table, delimiter=",", newline="\n"):
    return newline.join(delimiter.join(row) for row in table) + newline


def load(content, name="a.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return eegda.load(name, **options)


def assert_like(trials, clean):
    np.testing.assert_allclose(trials.data, clean.data, atol=1e-3)
    assert (list(trials.labels), trials.channels, trials.sfreq) == (list(clean.labels), clean.channels, 160)


TEXT = joined(rows())
VARIANTS = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": joined(rows(), "\t", "\r\n").encode("utf-16"),
    "Windows code page": ("Messung für Zoë\r\n" + joined(rows(), newline="\r\n").replace("C3", "C3 (µV)")).encode(
        "cp1252"
    ),
    "old Mac line ends": joined(rows(), newline="\r"),
    "semicolons and decimal commas": "sep=;\n" + joined(rows(), ";").replace(".", ","),
    "quoted decimal commas": joined([[f'"{cell}"'.replace(".", ",") for cell in row] for row in rows()]),
    "spaces": joined(rows(none="0"), "  "),
    "title, comments and blank rows": "Session 3, 2024,,,,\n# amplifier: x\n\n"
    + TEXT.replace("\n0.0500", "\n\n,,,,,\n0.0500")
    + "\n\n",
    "commented header": "# " + TEXT,
    "a row of units": TEXT.replace("marker\n", "marker\ns,uV,uV,uV,uV,\n"),
    "trailing delimiter": joined([[*row, ""] for row in rows()]),
    "no empty last cell": TEXT.replace(",\n", "\n"),
    "label spellings": joined(rows(["Left", "RIGHT", "left ", " right"])),
    "label held through the trial": joined(rows(held=560, none="rest")),
    "volts": joined(rows(gain=1e-6)),
    "DC offset": joined(rows(offset=60_000)),
    "milliseconds": joined([rows()[0]] + [[f"{float(row[0]) * 1000:.1f}", *row[1:]] for row in rows()[1:]]),
    "other columns": joined(
        [["Sample Index", "EOG", "AccX", "quality", *rows()[0]]] + [["7", "1", "2", "ok", *row] for row in rows()[1:]]
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_reads_as_the_clean_file(variant, clean):
    assert_like(load(VARIANTS[variant], "relevé 1.CSV"), clean)


@pytest.mark.parametrize(
    "options", [{"spellings": ["1.0", "2", "1", "2.0"], "none": "0"}, {"spellings": ["1", "2"], "none": "0.0"}]
)
def test_numbers_as_markers(options, clean):
    assert_like(load(joined(rows(**options)), events="1=left,2.0=right"), clean)


def test_zero_is_a_class_in_a_held_label_column(clean):
    assert_like(load(joined(rows(["0", "1"], held=560)), events="0=left,1=right"), clean)


def test_trials_of_one_class_with_no_pause_need_a_trial_column():
    table = rows(["left", "left", "right", "left"], held=640)
    assert "add a trial column" in load(joined(table)).notes[0]
    numbered = [[*row, str((n - 161) // 640) if n else "trial"] for n, row in enumerate(table)]
    assert list(load(joined(numbered)).labels) == ["left", "left", "right", "left"]


def test_options_supply_what_the_file_lacks(clean):
    bare = joined([row[1:] for row in rows(["1", "2"], none="0", gain=1e-3)[1:]])
    with pytest.raises(EegdaError, match="--channel-names"):
        load(bare)
    with pytest.raises(EegdaError, match="--sfreq"):
        load(bare, channel_names=[*CHANNELS, "marker"])
    options = {"channel_names": [*CHANNELS, "marker"], "sfreq": 160, "events": "1=left,2=right"}
    assert "check its unit" in load(bare, **options).notes[0]
    assert_like(load(bare, unit="mV", **options), clean)


def test_openbci_with_its_row_of_zeros_and_dc_offset(clean):
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 160 Hz\n" + ",".join(["0.0"] * 7) + "\n"
    Path("a_events.csv").write_text("sample,label\n" + "".join(f"{n},{clean.classes[y]}\n" for n, y in CUES.items()))
    body = joined([["3", *row[1:5], "0.04", "12:00:53.329"] for row in rows(offset=60_000)[1:]], ", ")
    assert_like(load(head + body, "a.txt", channel_names=CHANNELS), clean)


def test_brainflow(clean):
    table = [
        ["5.0", *row[1:5], *["0.0"] * 8, f"{1.7e9 + float(row[0]):.6f}", row[5]]
        for row in rows(["1.0", "2.0"], none="0.0")[1:]
    ]
    assert_like(load(joined(table, "\t"), channel_names=CHANNELS, events="1=left,2=right"), clean)


def test_a_jump_in_the_time_stamps_drops_the_trial_across_it():
    trials = load(joined(rows()[:1000] + rows()[1100:]))
    assert (list(trials.labels), trials.sfreq) == (["left", "left", "right"], 160)
    assert "1 trial across a gap" in trials.notes[0]


def test_a_cut_last_row_is_reported(clean):
    trials = load(TEXT[:-20])
    assert_like(trials, clean)
    assert "cut short" in trials.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TEXT.replace("\n0.0125,", "\n0.0125,oops"), {}, "line 4: C3 is 'oops"),
        (TEXT.replace("\n0.0125,", "\n0.0125,1,2,3,"), {}, "line 4: more cells"),
        (TEXT.replace("Cz", "c3"), {}, "more than one channel C3"),
        (TEXT, {"sfreq": 250}, "gives 160.0 Hz"),
        ("", {}, "empty"),
        ("just,some\nwords,here\n", {}, "no rows of numbers"),
    ],
    ids=["word", "extra cells", "duplicate", "other rate", "empty", "words"],
)
def test_what_is_wrong_is_named(content, options, message):
    with pytest.raises(EegdaError, match=message):
        load(content, **options)


SMALL = joined(rows()[:1] + rows()[150:210])
FUZZED = {
    "a.csv": SMALL,
    "a_events.csv": "onset,duration,label\n0.05,0,left\n0.1,0.1,right\n0.2,0.1,bad\n",
    "manifest.csv": "file,subject,session,run\na.csv,s1,1,2\n",
}


@pytest.mark.parametrize("name", FUZZED)
@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_text_gives_a_result_or_eegdas_error(name, seed, monkeypatch):
    monkeypatch.setenv("EEGDA_CACHE", "off")
    rng = np.random.default_rng(seed)
    pieces = [
        b"",
        b",",
        b";",
        b"\n",
        b"\r",
        b'"',
        b"\0",
        b"\xff\xfe",
        b"\xb5",
        b"nan",
        b"inf",
        b"1e999",
        b"9" * 30,
        b"#",
        b"\t",
        b" ",
        b":",
        b"-",
    ]
    n_read = 0
    for _ in range(40):
        content = bytearray(FUZZED[name].encode())
        for _ in range(rng.integers(1, 4)):
            at = int(rng.integers(min(len(content), rng.choice([80, 10_000])) + 1))
            content[at : at + int(rng.choice([0, 1, 5, 10_000], p=[0.4, 0.3, 0.25, 0.05]))] = pieces[
                rng.integers(len(pieces))
            ]
        Path("a.csv").write_text(SMALL)
        Path(name).write_bytes(content)
        with suppress(EegdaError):
            n_read += np.isfinite(eegda.load(name if name == "manifest.csv" else "a.csv", window=(0, 0.1)).data).all()
    assert n_read
