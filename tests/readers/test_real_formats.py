import json

import mne
import numpy as np
import pytest
from helpers import read_csv, write

import eegda
from eegda._support.console import quiet

# channels, rate, markers
EXPECTED = {
    "bdf/test.bdf": (66, 2048, 1),
    "bdf/test_bdf_stim_channel.bdf": (3, 500, 9),
    "bids": (64, 5000, 2),
    "brainvision/test.vhdr": (26, 1000, 13),
    "eeglab/eeglab_data.set": (30, 128, 154),
    "gdf/left_right.gdf": (4, 256, 200),
    "muse/muselsl.csv": (4, 256, 197),
    "openbci/gui_v5.txt": (8, 250, 0),
    "openbci/gui_v6.txt": (8, 250, 0),
    "xdf/minimal.xdf": (3, 10, 9),
    "xdf/switch_example.xdf": (16, 256, 581 + 71),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_sample_opens(cli, real_data, name):
    found = json.loads(cli("inspect --json", real_data / "formats" / name).out)
    assert (len(found["channels"]), *found["sfreqs"], sum(found["events"].values())) == EXPECTED[name]


def test_both_openbci_versions_give_the_same_trials_without_ringing(real_data):
    v5, v6 = (eegda.load(real_data / f"formats/openbci/gui_v{n}.txt", slide=1, window=(0, 1)) for n in (5, 6))
    np.testing.assert_array_equal(v5.data[:15], v6.data[:15])
    assert np.abs(v5.data[0]).max() < 2 * np.abs(v5.data[1:]).max()


def test_the_gdf_sample_is_decoded_with_no_flags(cli, real_data):
    cli("evaluate --protocol within-subject --method csp-lda --out r", real_data / "formats/gdf/left_right.gdf")
    assert float(read_csv("r/results.csv")[0]["accuracy"]) >= 0.9


def test_one_run_in_five_formats_gets_the_same_predictions(real_data):
    import mne_bids

    decoder = eegda.pretrain(
        eegda.load(real_data / "physionet", subjects="2-4", runs=4, events="T1=left,T2=right"), "ea-shallow", epochs=3
    )
    original = real_data / "physionet/S001/S001R04.edf"
    raw = mne.io.read_raw(original, preload=True, verbose="error")
    raw.reorder_channels(list(np.random.default_rng(0).permutation(raw.ch_names)))
    old_names = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    raw.rename_channels(lambda name: f"EEG {old_names.get(name.strip('.'), name.strip('.').upper())}-A1")

    markers = np.full(raw.n_times, "", dtype=object)
    markers[np.rint(raw.annotations.onset * 160).astype(int)] = raw.annotations.description
    raw.to_data_frame().assign(marker=markers).to_csv("a.csv", index=False)
    with quiet():
        bids = mne_bids.BIDSPath(subject="01", task="mi", root="bids")
        mne_bids.write_raw_bids(raw, bids, allow_preload=True, format="BrainVision", verbose="error")

    clean = eegda.load(original, like=decoder)
    for data in (write(raw, "a.vhdr"), write(raw, "a.fif"), write(raw, "a.set"), "a.csv", "bids"):
        trials = eegda.load(data, like=decoder)
        np.testing.assert_array_equal(trials.labels, clean.labels)
        np.testing.assert_allclose(
            decoder.predict_proba(trials), decoder.predict_proba(clean), atol=1e-4, err_msg=str(data)
        )
