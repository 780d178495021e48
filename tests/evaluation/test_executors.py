"""Kills, second runs and a real Dask cluster, all on this machine."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from helpers import run_without_report, scores_in, wait_for

from eegda.evaluation import _executors
from eegda.evaluation._jobs import BaseJob
from eegda.evaluation._worker import JobOutcome

STUDY = """
dataset: simulated:subjects=6,sessions=1,runs=1
device: cpu
protocol: {name: cross-subject, folds: 2, labelled: [0, 8], repeats: 2}
methods:
  - {name: eegnet-finetune, training: {epochs: 3}, finetune: {epochs: 8}}
  - rcsp-war
"""
EVALUATE = [sys.executable, "-m", "eegda", "evaluate", "study.yaml", "--out", "out"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    from eegda._support.yaml_file import read_yaml

    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "study.yaml").write_text(STUDY)
    return run_without_report(None, folder / "out", **read_yaml(folder / "study.yaml"))


@pytest.fixture(autouse=True)
def _study(_own_folder):
    Path("study.yaml").write_text(STUDY)


@contextmanager
def running(*command):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finished_jobs():
    return len(list(Path("out/jobs").glob("*.safetensors")))


def test_after_a_kill_two_runs_at_once_end_with_the_unbroken_scores(unbroken, cli):
    with running(*EVALUATE, "--jobs", "2"):
        wait_for(finished_jobs)
    assert finished_jobs() < 12
    left_behind = set(Path("out").glob(".shared-*"))
    with running(*EVALUATE) as other:
        wait_for(lambda: set(Path("out").glob(".shared-*")) - left_behind)
        printed = cli("evaluate study.yaml --out out")
        assert other.wait() == 0
    assert "Another run is using" in printed.err
    assert "12 of 12 jobs are done already" in printed.err
    assert scores_in("out") == unbroken
    assert not list(Path("out").glob(".shared-*"))


def test_a_dask_cluster_that_loses_a_worker_ends_with_the_unbroken_scores(unbroken):
    from distributed import LocalCluster

    from eegda._support.console import quiet

    with ExitStack() as stack:
        stack.enter_context(quiet("distributed"))
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
        cluster = stack.enter_context(LocalCluster(n_workers=0, **options))
        worker = [
            sys.executable,
            "-m",
            "dask",
            "worker",
            cluster.scheduler_address,
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
        ]
        loopback = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        doomed, _ = (stack.enter_context(running(*worker, *loopback)) for _ in range(2))
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        evaluation = stack.enter_context(running(*EVALUATE, "--scheduler", cluster.scheduler_address))
        wait_for(finished_jobs)
        doomed.kill()
        assert finished_jobs() < 12
        assert evaluation.wait(180) == 0
    assert scores_in("out") == unbroken


def test_a_job_that_kills_its_process_is_the_only_one_to_fail(monkeypatch):
    def run_job(job, shared):
        if job.key == "2":
            os._exit(1)
        return JobOutcome(job.key, job.title)

    monkeypatch.setattr(_executors, "run_job", run_job)
    jobs = [BaseJob(str(index), "", None, None, None, None) for index in range(6)]
    with _executors.executor(2, 1, None) as execute:
        failed = {outcome.key: bool(outcome.error) for outcome in execute(jobs, Path())}
    assert failed == {str(index): index == 2 for index in range(6)}


def test_workers_spread_over_the_gpus(monkeypatch, simulated):
    import torch

    from eegda.config._deep import RunConfig
    from eegda.evaluation._sharing import share_trials
    from eegda.evaluation._worker import _Worker

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    share_trials([simulated[:2]], Path())
    workers = [_Worker(Path()) for _ in range(3)]
    assert [worker._placed(RunConfig()).device for worker in workers * 2] == ["cuda:0", "cuda:1", "cuda:0"] * 2
    assert (workers[0]._parts[0].y == -1).all()
    assert not workers[0]._parts[0]._samples.flags.owndata
