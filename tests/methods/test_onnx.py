import json
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import rebuilt
from scipy.linalg import logm
from scipy.signal import sosfilt

import eegda
from eegda.deep.models._graph import Graph, polynomial_log
from eegda.deep.models._online_graph import inverse_root
from eegda.readers._simulator import Simulation, simulate_run

STORED = Path(__file__).parents[1] / "formats" / "decoder-1"


@pytest.mark.parametrize("n_chans", [1, 3, 64])
def test_the_polynomial_is_the_matrix_logarithm(n_chans):
    rng = np.random.default_rng(0)
    vectors = np.linalg.qr(rng.normal(size=(n_chans, n_chans)))[0]
    values = np.r_[n_chans, 0, rng.uniform(0, n_chans, n_chans)][:n_chans] + 0.1
    matrix = vectors * values @ vectors.T
    found = polynomial_log(torch.tensor(matrix[None]), 0.1, n_chans + 0.1)[0]
    np.testing.assert_allclose(found, logm(matrix), atol=2e-6)


def test_the_file_alone_decodes_a_raw_recording(cli):
    path = STORED / "deep4-sdda.safetensors"
    assert "agrees" in cli("export --out m.onnx", path).out
    session = onnxruntime.InferenceSession("m.onnx")
    about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}

    signal = simulate_run(Simulation(), subject=9, session=1, run=1)
    samples = signal.samples[[signal.channels.index(channel) for channel in about["channels"]]]
    filtered = sosfilt(about["filter"]["sos"], samples - samples[:, :1])
    starts = np.rint((signal.onsets + about["window"][0]) * about["sfreq"]).astype(int)
    windows = np.stack([filtered[:, start : start + about["n_times"]] for start in starts]).astype(np.float32)

    decoder = eegda.load_decoder(path)
    expected = decoder.predict_proba(eegda.load("simulated", subjects=9, sessions=1, runs=1, like=path), adapt="none")
    np.testing.assert_allclose(session.run(None, {"eeg": windows})[0], expected, atol=1e-4)
    assert about["classes"] == list(decoder.classes)
    assert b"site-packages" not in Path("m.onnx").read_bytes()


def test_an_online_graph_follows_a_louder_day_and_skips_a_broken_trial(cli):
    decoder = eegda.load_decoder(path := STORED.parent / "decoder-4/personal-two-days.safetensors")
    day = eegda.load("simulated", subjects=9, sessions=1, runs=1, like=decoder)
    day = rebuilt(day, day.data * np.linspace(2, 3, len(day.channels), dtype=np.float32)[:, None])
    cli("export --adapt online --out m.onnx", path)
    session = onnxruntime.InferenceSession("m.onnx")
    about = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
    state, found = np.zeros(about["state_size"], np.float32), []
    for trial in day.data[:, None]:
        for broken in (0 * trial, np.nan * trial):
            np.testing.assert_array_equal(session.run(["next_state"], {"eeg": broken, "state": state})[0], state)
        probabilities, state = session.run(["probabilities", "next_state"], {"eeg": trial, "state": state})
        found.append(probabilities[0])
    np.testing.assert_allclose(found, decoder.predict_proba(day, adapt="online"), atol=1e-3)
    assert abs(found - decoder.predict_proba(day, adapt="none")).max() > 0.02


@pytest.mark.parametrize("smallest", [1, 1e-5])
def test_newton_schulz_gives_the_inverse_root(smallest):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(64, 64)))[0]
    values = np.geomspace(smallest, 1, 64)
    found = inverse_root(torch.tensor(vectors * values @ vectors.T)).numpy()
    np.testing.assert_allclose(found @ (vectors * np.sqrt(values)), vectors, atol=1e-3)


def test_a_graph_that_disagrees_is_not_written(cli, monkeypatch):
    monkeypatch.setattr(Graph, "forward", lambda _, x: x[:, 0, :2].softmax(1))
    assert "was not written" in cli("export --out m.onnx", STORED / "eegnet-base.safetensors", status=2).err
    assert not list(Path().iterdir())


def test_what_cannot_be_exported_says_why(cli, monkeypatch):
    assert "is classical" in cli("export --out m.onnx", STORED / "war-base.safetensors", status=2).err
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "pip install 'eegda[onnx]'" in cli("export --out m.onnx", STORED / "eegnet-base.safetensors", status=2).err
