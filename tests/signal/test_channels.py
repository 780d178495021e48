import mne
import pytest

from eegda import EegdaError
from eegda.signal import hand_area_notice
from eegda.signal._channels import clean_name, is_eeg_name, is_standard_name, match_channels


def test_names_get_their_standard_spelling():
    names = ["Fc5.", "C3..", "EEG cz", "EEG-FP1", " Afz ", "EEG 001", "Channel 1"]
    assert [clean_name(name) for name in names] == ["FC5", "C3", "Cz", "Fp1", "AFz", "EEG 001", "Channel 1"]


def test_references_and_old_names_are_understood_and_bipolar_pairs_kept():
    names = ["C3-A1", "EEG T3-REF", "T6-LE", "RAW_TP9", "Cz (µV)", "C3-P3", "FFC5h"]
    assert [clean_name(name) for name in names] == ["C3", "T7", "P8", "TP9", "Cz", "C3-P3", "FFC5h"]


def test_every_10_05_name_is_its_own_clean_name():
    names = mne.channels.make_standard_montage("colin27_1005").ch_names
    assert {name for name in names if clean_name(name.upper()) != name} == {"T3", "T4", "T5", "T6"}
    assert all(is_standard_name(name) and is_eeg_name(name) for name in names)


def test_order_case_and_padding_do_not_matter():
    assert match_channels(["C3", "Cz", "ch1"], ["CH1", "EEG CZ", "Pz", "c3.."], "x") == [3, 1, 0]


def test_missing_and_ambiguous_channels_are_named():
    with pytest.raises(EegdaError, match=r"x lacks the channel C4\. It has C3"):
        match_channels(["C4"], ["C3"], "x")
    with pytest.raises(EegdaError, match="more than one channel C3"):
        match_channels(["C3"], ["C3", "EEG C3"], "x")


def test_the_housekeeping_channels_of_amplifiers_are_not_eeg():
    assert not any(map(is_eeg_name, ["Interpolate", "HardwareMarker", "DeviceTrigger", "Link Quality", "POL DC01"]))


def test_a_cap_far_from_the_hand_areas_gets_a_notice():
    assert "No electrode is near" in hand_area_notice(["TP9", "AF7", "AF8", "TP10"])
    assert hand_area_notice(["AF7", "CP3"]) is hand_area_notice(["AF7", "unknown"]) is None
