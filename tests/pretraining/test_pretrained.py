"""Small networks that braindecode's own `save_pretrained` wrote."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import read_csv, run_without_report
from scipy.signal import resample_poly

import eegda
from eegda import EegdaError
from eegda._support.console import quiet
from eegda.deep.models._building import braindecode_models, forget_inference_tensors

SAVED_CHANNELS = ["C4", "Cz", "C3", "CP3"]
FROZEN = {"epochs": 1, "lr": 1e-12, "weight_decay": 0}
ARGS = {
    "EEGNet": {"F1": 4, "F2": 8, "kernel_length": 16, "activation": torch.nn.ReLU},
    "EEGConformer": {"n_filters_time": 8, "num_layers": 2, "num_heads": 2},
    "Labram": {"patch_size": 200, "embed_dim": 200, "num_layers": 1, "num_heads": 2, "mlp_ratio": 0.5},
}


def save(name, folder="saved", channels=SAVED_CHANNELS, sfreq=200, seconds=2, **changes):
    """After one step of training, so that no weight or statistic is as a new network has it."""
    shape = {"chs_info": [{"ch_name": each} for each in channels], "sfreq": sfreq, "n_times": seconds * sfreq}
    with quiet():
        network = braindecode_models()[name](n_outputs=5, **shape | ARGS[name] | changes)
        forget_inference_tensors(network)
        names = {"ch_names": channels} if name == "Labram" else {}
        network(torch.randn(4, len(channels), seconds * sfreq), **names).square().sum().backward()
        torch.optim.Adam(network.parameters(), 0.01).step()
        network.save_pretrained(folder)
    return network.eval()


def method(name, pretrained="saved", **more):
    return {"alignment": "euclidean", "network": {"name": name, "pretrained": pretrained}, "training": FROZEN, **more}


@pytest.fixture(scope="module")
def trials():
    return eegda.load("simulated:subjects=3,sessions=1,runs=1,trials=8", channels="C3,Cz,C4,CP3,Pz", window=(0.5, 2.5))


def test_the_saved_network_sees_its_own_channels_at_its_own_rate(trials, caplog):
    saved = save("EEGNet")
    network = eegda.pretrain(trials, method("EEGNet")).to_braindecode()
    assert "no input for Pz" in caplog.text
    for norm, own in zip(saved.modules(), network.modules(), strict=True):
        if isinstance(norm, torch.nn.BatchNorm2d):  # The statistics follow the new source.
            norm.running_mean, norm.running_var = own.running_mean, own.running_var
    saved.final_layer = network.final_layer
    theirs = resample_poly(trials.data[:, [2, 1, 0, 3]], 200, 160, axis=2)
    torch.testing.assert_close(network(torch.tensor(trials.data)), saved(torch.tensor(theirs)), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("name", ["EEGConformer", "Labram"])
def test_a_transformer_is_calibrated_in_every_way_without_the_saved_files(trials, name):
    saved, source, target = save(name), trials.select(subjects="1-2"), trials.select(subjects=3)
    eegda.pretrain(source, method(name, training=FROZEN | {"lr": 1e-7})).save("base.safetensors")
    shutil.rmtree("saved")
    base = eegda.load_decoder("base.safetensors")
    start = dict(base.to_braindecode().named_parameters())
    for key, weight in saved.named_parameters():
        if not key.startswith("final_layer"):
            torch.testing.assert_close(start[key], weight, atol=1e-5, rtol=0)

    def n_changed(decoder):
        return sum(not torch.equal(weight, start[key]) for key, weight in decoder.to_braindecode().named_parameters())

    options = {"epochs": 1, "lr_scale": 1e4, "settings": {"check_folds": 0}}
    counts = [n_changed(eegda.finetune(base, target, scheme=scheme, **options)) for scheme in (1, 3, 5)]
    assert 0 < counts[0] < counts[1] < counts[2]
    settings = {"epochs": 1, "final_epochs": 0, "lr_scale": 1e4}
    assert n_changed(eegda.adapt(base, target, "sdda", source=source, settings=settings)) > counts[1]
    assert np.isfinite(eegda.adapt(base, target, "adabn").predict_proba(target, adapt="online")).all()


def test_a_network_for_any_cap_gets_the_datas_channels_and_a_shorter_window(trials):
    saved = save("Labram", channels=["Fp1", "Oz"], seconds=4)
    network = eegda.pretrain(trials, method("Labram")).to_braindecode()
    assert [info["ch_name"] for info in network.chs_info] == list(trials.channels)
    n_kept = network.temporal_embedding.shape[1]
    assert n_kept < saved.temporal_embedding.shape[1]
    torch.testing.assert_close(network.temporal_embedding, saved.temporal_embedding[:, :n_kept])


def test_channels_that_the_data_lacks_and_weights_for_another_window_are_named(trials, caplog):
    save("EEGConformer", channels=["C3-Cz", "C1", "Fp1"], seconds=3)
    mixing = eegda.pretrain(trials, method("EEGConformer")).to_braindecode().channel_mixing
    assert mixing[0].tolist() == [1, -1, 0, 0, 0]
    assert mixing[1, :2].min() > 0.25
    assert not mixing[2].any()
    for phrase in ("C3-Cz, C1 are computed", "Fp1, so it gets zeros", "pretrained on 3 s"):
        assert phrase in caplog.text


def test_a_hub_id_is_downloaded_and_other_weights_give_other_jobs(trials, monkeypatch):
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda name, file: {"lab/net": f"saved/{file}"}[name])
    predictions = []
    for _ in range(2):
        save("EEGNet")
        protocol = {"name": "cross-subject", "folds": 2}
        run_without_report(trials, protocol=protocol, methods=[method("EEGNet", "lab/net")])
        predictions.append(read_csv("out/predictions.csv"))
    assert predictions[0] != predictions[1]


def test_no_pickle_and_no_class_that_the_files_name_is_loaded(trials):
    save("EEGNet")
    Path("saved/pytorch_model.bin").write_bytes(b"not a pickle")
    eegda.pretrain(trials, method("EEGNet"))
    config = json.loads(Path("saved/config.json").read_text())
    Path("saved/config.json").write_text(json.dumps(config | {"activation": "helpers.PowerNet"}))
    with pytest.raises(EegdaError, match="cannot be built"):
        eegda.pretrain(trials, method("EEGNet"))
    Path("saved/model.safetensors").unlink()
    with pytest.raises(EegdaError, match="loads no pickled weights"):
        eegda.pretrain(trials, method("EEGNet"))


def test_weights_that_do_not_fit_are_refused(trials):
    save("EEGNet", chs_info=None, n_chans=4)
    with pytest.raises(EegdaError, match="takes 4 channels, and does not say which"):
        eegda.pretrain(trials, method("EEGNet"))
    named = {"name": "saved", "channels": SAVED_CHANNELS}
    assert eegda.pretrain(trials, method("EEGNet", named)).to_braindecode().channel_mixing.argmax(1).tolist() == [
        2,
        1,
        0,
        3,
    ]
    with pytest.raises(EegdaError, match="do not fit ShallowFBCSPNet"):
        eegda.pretrain(trials, method("shallow", named))
    with pytest.raises(EegdaError, match="there is no folder"):
        eegda.pretrain(trials, method("EEGNet", "absent"))


def test_another_window_does_not_hide_other_arguments(trials):
    save("EEGNet", seconds=3)
    wider = method("EEGNet")
    wider["network"]["args"] = {"F1": 8}
    with pytest.raises(EegdaError, match="do not fit EEGNet"):
        eegda.pretrain(trials, wider)


def test_an_export_takes_the_datas_channels_at_their_rate(trials, cli):
    save("EEGNet")
    eegda.pretrain(trials, method("EEGNet")).save("base.safetensors")
    assert "agrees" in cli("export base.safetensors --out base.onnx").out
