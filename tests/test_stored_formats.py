"""Files that released versions wrote, from simulated data. They are never rewritten: a new version adds a folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from helpers import read_csv
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

import eegda
from eegda.config import _files as _settings
from eegda.decoder._onnx import _online_answers
from eegda.evaluation import _folder
from eegda.evaluation._study import Study
from eegda.stored import _file as _decoder_file

STORED = Path(__file__).parent / "formats"


def tones(channels, sfreq=160, n_times=480):
    """Plain tones, so that the check does not depend on the simulator."""
    phases = np.arange(8 * len(channels)).reshape(8, -1, 1)
    data = 10 * np.sin(np.arange(n_times) * (0.3 + 0.1 * (phases * 7 % 11)) + phases) * (1 + phases % 4)
    return eegda.Trials(data, ["left", "right"] * 4, channels=channels, sfreq=sfreq)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("decoder-*/*.safetensors")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_a_stored_decoder_gives_the_predictions_that_it_gave_also_once_saved_again(path):
    decoder, expected = eegda.load_decoder(path), json.loads(path.with_name("expected.json").read_text())[path.stem]
    if isinstance(expected, list):  # Up to format 3, the other modes are in a file of their own.
        expected = {"auto": expected} | json.loads((STORED / "decoder-modes.json").read_text())[path.stem]
    trials = tones(decoder.channels, decoder.sfreq, decoder.info()["n_times"])
    for adapt, given in expected.items():
        np.testing.assert_allclose(
            decoder.predict_proba(trials, adapt=adapt)[:, 0], given, atol=1e-4 if adapt == "auto" else 1e-5
        )
    decoder.save("again.safetensors")
    np.testing.assert_array_equal(
        eegda.load_decoder("again.safetensors").predict_proba(trials), decoder.predict_proba(trials)
    )
    if decoder.subject is None:
        assert eegda.finetune(decoder, trials, epochs=1).check.n_trials == 8


@pytest.mark.parametrize(("version", "file"), [(3, "other-caps.json"), (4, "expected.json")])
def test_a_stored_base_for_any_cap_gives_other_caps_what_it_gave(version, file):
    folder = STORED / f"decoder-{version}"
    base = eegda.load_decoder(folder / "any-cap.safetensors")
    for cap, expected in json.loads((folder / file).read_text())["any-cap on"].items():
        np.testing.assert_allclose(base.predict_proba(tones(cap.split(",")), adapt="none")[:, 0], expected, atol=1e-4)


def test_a_personal_decoder_of_format_3_goes_on_learning_from_the_trials_that_it_kept():
    path = STORED / "decoder-3" / "personal-two-days.safetensors"
    later = eegda.finetune(path, tones(["C3", "Cz", "C4"]))
    kept = later._stored.arrays
    assert kept["personal.ids"][:48].tolist() == load_file(path)["personal.ids"].tolist()
    assert kept["personal.features"].shape == (56, 12 * 6)


@pytest.mark.parametrize("folder", sorted(STORED.glob("results-*")), ids=lambda path: path.name)
def test_a_stored_result_folder_gives_the_summary_that_it_gave(folder, cli):
    shutil.copytree(folder, "r")
    Path("r/summary.csv").unlink()
    cli("report r")
    accuracies = ([float(row["accuracy"]) for row in read_csv(Path(where, "summary.csv"))] for where in ("r", folder))
    np.testing.assert_allclose(*accuracies)
    assert Study.parse(json.loads(Path("r/study.json").read_text())["config"]).methods


@pytest.mark.parametrize("folder", sorted(STORED.glob("config-*")), ids=lambda path: path.name)
def test_stored_configs_open(folder):
    assert _settings.TrainingSettings.read(folder / "training.yaml").method.alignment.shrinkage == 0.1
    assert len(Study.read(folder / "study.yaml").methods) == 22


def test_an_export_means_what_the_first_metadata_meant(cli):
    cli("export --out new.onnx", STORED / "decoder-1" / "eegnet-base.safetensors")
    old, new = map(onnxruntime.InferenceSession, (STORED / "onnx-1" / "eegnet-base.onnx", "new.onnx"))
    then, now = (
        json.loads(json.dumps({key: json.loads(text) for key, text in about.items()}), parse_float=np.float32)
        for about in (session.get_modelmeta().custom_metadata_map for session in (old, new))
    )
    assert {key: now[key] for key in then} == then | {"eegda_version": eegda.__version__}
    eeg = np.random.default_rng(0).normal(0, 10, (4, len(then["channels"]), then["n_times"])).astype(np.float32)
    np.testing.assert_allclose(*(session.run(["probabilities"], {"eeg": eeg})[0] for session in (old, new)), atol=1e-5)


def test_a_stored_online_graph_still_follows_its_decoder():
    decoder = eegda.load_decoder(STORED / "decoder-1" / "eegnet-base.safetensors")
    session = onnxruntime.InferenceSession(STORED / "onnx-2" / "eegnet-base-online.onnx")
    trials = tones(decoder.channels, decoder.sfreq, decoder.info()["n_times"])
    assert session.get_modelmeta().custom_metadata_map["format_version"] == "2"
    np.testing.assert_allclose(
        _online_answers(session, trials), decoder.predict_proba(trials, adapt="online"), atol=1e-3
    )


def test_a_first_format_decoder_keeps_its_settings_whatever_its_name():
    path = STORED / "decoder-1" / "eegnet-base.safetensors"
    with safe_open(path, "numpy") as file:
        document = json.loads(file.metadata()["eegda"])
    document["method"]["name"] = "recommended"
    save_file(load_file(path), "renamed.safetensors", {"eegda": json.dumps(document)})
    renamed, original = (eegda.load_decoder(where).info()["method"] for where in ("renamed.safetensors", path))
    assert renamed == original | {"name": "recommended"}


def test_the_current_versions_are_stored():
    current = {
        "decoder": _decoder_file.FORMAT_VERSION,
        "results": _folder.FORMAT_VERSION,
        "config": _settings.CONFIG_VERSION,
    }
    assert all(any((STORED / f"{name}-{version}").iterdir()) for name, version in current.items())
