import pytest

from eegda import EegdaError
from eegda.signal._channels import clean_name, match_channels


def test_names_get_their_standard_spelling():
    names = ["Fc5.", "C3..", "EEG cz", "EEG-FP1", " Afz ", "EEG 001", "Channel 1"]
    assert [clean_name(name) for name in names] == ["FC5", "C3", "Cz", "Fp1", "AFz", "EEG 001", "Channel 1"]


def test_order_case_and_padding_do_not_matter():
    assert match_channels(["C3", "Cz", "ch1"], ["CH1", "EEG CZ", "Pz", "c3.."], "x") == [3, 1, 0]


def test_missing_and_ambiguous_channels_are_named():
    with pytest.raises(EegdaError, match=r"x lacks the channel C4\. It has C3"):
        match_channels(["C4"], ["C3"], "x")
    with pytest.raises(EegdaError, match="more than one channel C3"):
        match_channels(["C3"], ["C3", "EEG C3"], "x")
