import numpy as np
import pytest
from helpers import rebuilt, same_arrays

import eegda
from eegda import EegdaError


@pytest.fixture
def source(simulated):
    return rebuilt(simulated.select(subjects="1-3"))


def test_a_bad_electrode_does_not_go_into_the_base(source, caplog):
    data, is_spoilt = source.data.copy(), source.subjects == "sim02"
    data[is_spoilt, source.channels.index("C3")] += np.random.default_rng(0).normal(0, 300, data[is_spoilt, 0].shape)
    clean, spoilt = (eegda.pretrain(rebuilt(source, each), "ea-bl2")._stored.arrays for each in (source.data, data))
    np.testing.assert_allclose(spoilt["reference"].diagonal(), clean["reference"].diagonal(), rtol=0.3)
    assert "sim02, run 1: C3 is noisy throughout" in caplog.text


def test_a_recording_beyond_repair_is_named_and_set_aside(source, caplog):
    data, is_dead = source.data.copy(), (source.subjects == "sim02") & (source.runs == "2")
    data[is_dead] = 0
    base = eegda.pretrain(rebuilt(source, data), "ea-bl2")
    note = "Set aside 24 trials with too many faults, with all of 1 recording: sim02 (session 1, run 2)."
    assert note in caplog.text
    assert note in base.info()["history"][0]["notes"]
    assert same_arrays(base, eegda.pretrain(source[~is_dead], "ea-bl2"))


def test_on_a_small_cap_one_dead_electrode_sets_a_recording_aside_unless_it_is_dead_in_all(caplog):
    source = rebuilt(eegda.load("simulated:subjects=3,sessions=1,runs=1", channels="C3,Cz,C4"))
    data = source.data.copy()
    data[source.subjects == "sim03", 0] = 0
    assert same_arrays(*(eegda.pretrain(each, "ts-lr") for each in (rebuilt(source, data), source[:48])))
    data[:, 0] = 0
    assert eegda.pretrain(rebuilt(source, data), "ts-lr").info()["history"][0]["n_labelled"] == 72


def test_a_source_with_nothing_sound_is_refused(source):
    with pytest.raises(EegdaError, match="none can be trained on"):
        eegda.pretrain(rebuilt(source, 0 * source.data), "ea-bl2")
