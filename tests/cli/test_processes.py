"""What only real processes can show: a kill, library noise, and a TensorBoard server."""

import json
import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pytest
from helpers import scalars, wait_for

import eegda

PRETRAIN = "pretrain simulated:subjects=3,sessions=1,runs=1 --method eegnet --epochs 12 --threads 1 --device cpu"


def test_a_killed_run_resumes_to_the_same_file_without_noise(cli):
    command = [sys.executable, "-m", "eegda", *PRETRAIN.split(), "--out", "resumed"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: list(Path().glob("runs/*/unfinished.ckpt")))
        process.kill()
        before_the_kill = process.stderr.read()
    assert not Path("resumed").exists()
    after_it = cli(f"{PRETRAIN} --out resumed").err
    assert "Resuming" in after_it
    lines = (before_the_kill + after_it).splitlines()
    ours = "Reading|Loaded|Watch|Notice: Resuming|Epoch|Kept"
    assert [line for line in lines if not re.match(ours, line)] == []

    cli(f"{PRETRAIN} --log-dir other --out unbroken")
    assert Path("resumed").read_bytes() == Path("unbroken").read_bytes()
    assert scalars(*Path("runs").iterdir()) == scalars(*Path("other").iterdir())


@pytest.mark.draws
def test_a_tensorboard_server_shows_the_runs(simulated):
    base = eegda.pretrain(simulated.select(subjects="1-2"), "eegnet", epochs=3, log_dir="logs")
    eegda.finetune(base, simulated.select(subjects=5, runs=1), epochs=2, log_dir="logs")
    command = [
        sys.executable,
        "-m",
        "tensorboard.main",
        "--logdir=logs",
        "--host=127.0.0.1",
        "--port=0",
        "--load_fast=false",
    ]
    with Path("server.log").open("w") as log, subprocess.Popen(command, stderr=log) as server:
        try:
            found = wait_for(lambda: server.poll() or re.search(r"127\.0\.0\.1:(\d+)", Path("server.log").read_text()))
            assert server.poll() is None, Path("server.log").read_text()
            port = int(found[1])

            def get(path):
                connection = HTTPConnection("127.0.0.1", port)
                connection.request("GET", f"/data/plugin/{path}")
                with connection.sock, connection.getresponse() as response:
                    return json.load(response)

            wait_for(lambda: sum("confusion" in tag for tags in get("images/tags").values() for tag in tags) == 2)
            base_run, subject_run = sorted(tags := get("scalars/tags"))
            assert {"lr", "train/loss", "train/accuracy", "val/loss", "val/accuracy", "val/kappa"} <= set(
                tags[base_run]
            )
            assert {"lr", "train/loss", "train/kappa", "check/accuracy_after"} <= set(tags[subject_run])
            assert len(get(f"scalars/scalars?run={base_run}&tag=val/loss")) == 3
            logged = {info["name"] for info in get("hparams/experiment?request={}")["hparamInfos"]}
            assert {"method.training.lr", "method.finetune.scheme", "seed"} <= logged
        finally:
            server.kill()
