import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch

from eegda.deep._feed import Batches, BatchFeed, example_input
from eegda.deep.fast._engine import Engine
from eegda.deep.models._building import build_network
from eegda.signal._domains import Aligned


def make_feed(trials, budget_mb=100, device="cpu"):
    aligned, device = Aligned.by_one(trials, np.ones((1, 1))), torch.device(device)
    network = build_network("eegnet", {}, 16, 480, 2, 160).to(device)
    return BatchFeed(aligned, Engine(network, example_input(aligned, device), "fast"), device, budget_mb)


@pytest.mark.parametrize("budget_mb", [0, 1])
def test_the_budget_is_kept_and_does_not_change_a_batch(simulated, budget_mb):
    tight, roomy = make_feed(simulated[:40], budget_mb), make_feed(simulated[:40])
    assert sum(part.nbytes for part in tight._kept._parts) <= budget_mb * 2**20
    positions = np.array([39, 0, 20, 3, 30, 1])
    torch.testing.assert_close(*((x.tensors, y) for x, y in (tight.batch(positions), roomy.batch(positions))))


@pytest.mark.parametrize(("n_trials", "sizes"), [(1, [1]), (5, [5]), (8, [8]), (9, [9]), (10, [8, 2]), (17, [8, 9])])
def test_every_trial_comes_once_and_never_alone(simulated, n_trials, sizes):
    batches = Batches(make_feed(simulated[:n_trials]), 8, shuffle=True)
    assert [len(y) for _, y in batches] == sizes
    assert len(batches) == len(sizes)


def test_batches_are_on_the_device(simulated):
    for x, y in Batches(make_feed(simulated[:40], 1, "meta"), 8, shuffle=True):
        assert all(part.is_meta for part in (*x.tensors, y))


@pytest.mark.parametrize("name", ["eegnet", "shallow"])
def test_temporary_files_change_no_result(name, cli, monkeypatch):
    # Recombined trials differ at every step, so their spectra would not be kept.
    Path("c.yaml").write_text(f"version: 1\nmethod: {{name: {name}, training: {{recombine: false}}}}")
    line = "pretrain simulated:subjects=2,sessions=1,runs=1 --config c.yaml --epochs 1 --out"
    cli(line, "memory.safetensors")
    opened, make_file = [], tempfile.TemporaryFile
    monkeypatch.setattr("eegda._support.spill.MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: opened.append(1) or make_file(**options))
    cli(line, "file.safetensors")
    assert len(opened) == 3  # the recordings, all trials, and their spectra
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: make_file(dir="absent"))
    cli(line, "no-room.safetensors")
    assert len({path.read_bytes() for path in Path().glob("*.safetensors")}) == 1
