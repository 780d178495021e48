import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import write
from planted import CAP, planted

import eegda
from eegda._support.charts import plain
from eegda.explanation import explain_session
from eegda.explanation._decoder_figures import decoder_figures
from eegda.explanation._page import parts_of
from eegda.explanation._person_figures import scalp_columns
from eegda.trials import with_subjects

ME, MARKUP, MATHS = "me_raw.fif", "<img src=x onerror=alert(1)>", "_$\\nosuch$"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OF_THE_CHANGE = {"time-frequency", "scalp-maps", "time-course"}


def peak(values):
    return np.unravel_index(np.abs(values).argmax(), values.shape)


def parts(explanation):
    """The figures' names, and the notes."""
    found = parts_of(explanation._evidence)
    return {shown.name for part in found for shown in part.figures}, " ".join(n for part in found for n in part.notes)


def test_a_planted_reaction_is_found_in_the_figures_data():
    truth = {"places": {"left": "P4", "right": "C3"}, "hz": 22, "seconds": (2, 3.25), "depth": 0.7, "n": 60}
    decoder = eegda.pretrain(eegda.load(planted("other_raw.fif", **truth, seed=1)), "ea-csp-lda")
    explanation = eegda.explain(decoder, planted(ME, **truth))
    rhythms, figures = explanation._evidence.rhythms, explanation.figures()

    for name, channel in truth["places"].items():
        change, p_values = scalp_columns(rhythms)[name]
        assert peak(change) == (CAP.index(channel), 1)
        assert change[peak(change)] < -1.5
        assert p_values[peak(change)] < 1e-3

    (drawn,) = next(axes.images for axes in figures["time-frequency"].axes if axes.get_title() == "C3, right")
    values, (start, end, low, high) = drawn.get_array(), drawn.get_extent()
    row, column = np.nonzero(values < values.min() / 2)
    assert np.linspace(low, high, values.shape[0])[row].mean() == pytest.approx(22, abs=1)
    assert np.linspace(start, end, values.shape[1])[column].mean() == pytest.approx(2.6, abs=0.2)
    assert rhythms.spectra.frequencies[30 + rhythms.spectra.rest[:, 0, 30:].mean(0).argmax()] == pytest.approx(
        22, abs=1
    )

    (patterns,) = explanation._evidence.patterns.values()
    right, c3 = patterns.classes.index("right"), CAP.index("C3")
    assert np.unravel_index(patterns.by_band[right].argmin(), (len(CAP), 2)) == (c3, 1)
    assert patterns.frequencies[patterns.by_frequency[right, c3].argmin()] == pytest.approx(22, abs=2)
    assert 2 <= patterns.times[patterns.by_time[right, c3].argmin()] <= 3.25


def test_a_network_is_also_perturbed(base):
    explanation = eegda.explain(base, "simulated:subjects=1,sessions=1,runs=1")
    (patterns,) = explanation._evidence.patterns.values()
    in_mu = dict(zip(base.channels, patterns.perturbation[base.classes.index("right"), :, 0], strict=True))
    assert in_mu["C3"] < 0 < in_mu["C4"]
    assert "simulated" in str(explanation)
    assert len(list(decoder_figures(explanation._evidence.patterns, explanation._evidence.rhythms.montage))) == 3


def test_epochs_without_time_before_the_cue_compare_the_classes(decoder):
    raw = mne.io.read_raw(planted(ME), verbose="error")
    events, codes = mne.events_from_annotations(raw, verbose="error")
    mne.Epochs(raw, events, codes, 0, 4, baseline=None, verbose="error").save("me-epo.fif", verbose="error")
    for data in "me-epo.fif", eegda.load(ME, like=decoder):
        explanation = eegda.explain(decoder, data)
        assert explanation.verdict == "works"
        assert peak(scalp_columns(explanation._evidence.rhythms)["right"][0])[0] in map(CAP.index, ("C3", "C4"))
    figures, notes = parts(explanation)
    assert figures >= OF_THE_CHANGE
    assert "no rest before the cue" in notes


def test_without_labels_there_is_no_score_and_without_cues_no_desynchronisation(decoder):
    me = planted(ME, n=20)
    with_cues = eegda.explain(decoder, me, events="left=?,right=?")
    assert with_cues.verdict == "no labels"
    assert scalp_columns(with_cues._evidence.rhythms)["all trials"][0][CAP.index("C3"), 0] < -1.5

    figures, notes = parts(eegda.explain(decoder, me, slide=8))
    assert figures == {"spectra", "patterns", "pattern-profiles", "quality"}
    assert "desynchronisation are left out" in notes
    assert "reliability are left out" in notes


def test_the_command_writes_a_page_and_figures_from_two_trials_and_overwrites_nothing(cli):
    planted(ME, n=2)
    line = f"explain physionet-3 {ME} --out me.html"
    assert "Verdict: too few trials" in cli(line, "--figures", "pdf").out
    assert "too few for scalp maps" in Path("me.html").read_text(encoding="utf-8")
    assert Path("pdf/scalp-maps.pdf").read_bytes().startswith(b"%PDF")
    assert "--overwrite" in cli(line, status=2).err
    assert "--subjects" in cli("explain physionet-3 simulated:subjects=2 --out two.html", status=2).err


@pytest.mark.draws
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_page_of_three_classes_on_unplaced_channels_shows_in_chromium_with_names_as_text():
    from playwright.sync_api import sync_playwright

    places = {MARKUP: "one", MATHS: MATHS, "feet": MARKUP}
    events = dict(zip(places, places, strict=True))
    other = eegda.load(planted("other_raw.fif", places, channels=list(places.values()), seed=1), events=events)
    raw = mne.io.read_raw(planted(ME, places, channels=list(places.values())), verbose="error")
    write(raw.set_annotations(raw.annotations.rename({MARKUP: "feet", "feet": MARKUP})), "swapped_raw.fif")
    explanation = eegda.explain(eegda.pretrain(other, "ea-csp-lda"), "swapped_raw.fif", out="me.html")
    assert explanation.verdict == "classes swapped"

    with sync_playwright() as playwright:
        arguments = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
        tab, requests = playwright.chromium.launch(executable_path=CHROMIUM, args=arguments).new_page(), []
        tab.on("request", lambda request: requests.append(request.url))
        tab.set_viewport_size({"width": 420, "height": 800})
        tab.goto(Path("me.html").absolute().as_uri())
        assert MARKUP in tab.inner_text(".verdict")
        assert tab.locator("h2").all_inner_texts()[1:] == ["The person", "The decoder", "The score"]
        assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 9
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [url for url in requests if not url.startswith("data:")] == [tab.url]


def test_a_sessions_page_names_the_decoders_person_whatever_the_folder_is_called():
    recording = planted("lab/day_raw.fif", n=8, channels=["C3", "Cz", "C4"])
    trials = eegda.load(recording, like="physionet-3")
    mine = eegda.finetune("physionet-3", with_subjects(trials, np.full(8, "Ann Lee")))
    explanation = explain_session(mine, eegda.load_decoder("physionet-3"), recording, is_simulated=False)
    assert "Ann Lee" in repr(explanation)
    assert "but the data is from" not in str(explanation)


def test_long_names_keep_their_ends():
    assert [plain(f"motor_imagery_{side}", 14) for side in ("left", "right")] == ["motor_…ry_left", "motor_…y_right"]
