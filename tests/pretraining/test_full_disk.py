import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import same_arrays
from lightning.pytorch import Trainer

import eegda
from eegda import EegdaError


def test_no_room_for_the_trials_names_the_folder(cli, monkeypatch):
    monkeypatch.setattr("eegda._support.spill.MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("eegda._support.spill._MOST_BYTES_WITHOUT_A_DISK", 0)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    printed = cli("pretrain simulated:subjects=2,sessions=1,runs=1 --method ts-lr --out base.safetensors", status=2)
    assert "no room" in printed.err
    assert "TMPDIR" in printed.err
    assert not Path("base.safetensors").exists()


def test_a_run_that_fills_the_disk_says_so_and_resumes(simulated, monkeypatch, caplog):
    source, method = simulated.select(subjects="1-2", runs=1), {"network": "helpers:PowerNet"}
    save = Trainer.save_checkpoint

    def until_the_disk_is_full(trainer, path):
        if trainer.current_epoch:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        save(trainer, path)

    with monkeypatch.context() as patch:
        patch.setattr("eegda.deep._fitting._SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(Trainer, "save_checkpoint", until_the_disk_is_full)
        with pytest.raises(EegdaError, match="The disk is full"):
            eegda.pretrain(source, method, epochs=2, log_dir="logs")
    assert same_arrays(
        eegda.pretrain(source, method, epochs=2, log_dir="logs"), eegda.pretrain(source, method, epochs=2)
    )
    assert "after epoch 1" in caplog.text
