"""Kills, second runs and a real Dask cluster, all on this machine."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from helpers import run_without_report, scores_in, wait_for

from eegda._support.console import quiet
from eegda.evaluation import _executors
from eegda.evaluation._jobs import BaseJob
from eegda.evaluation._worker import JobOutcome, release_worker

STUDY = {
    "dataset": "simulated:subjects=6,sessions=1,runs=1",
    "device": "cpu",
    "protocol": {"name": "cross-subject", "folds": 2, "labelled": [0, 8], "repeats": 2},
}
NETWORK = {"name": "eegnet-finetune", "training": {"epochs": 2}, "finetune": {"epochs": 2}}
EVALUATE = [sys.executable, "-m", "eegda", "evaluate", "study.yaml", "--out", "out"]


def unbroken_scores(*methods):
    """Also writes study.yaml."""
    Path("study.yaml").write_text(json.dumps(STUDY | {"methods": methods}))
    return run_without_report(None, "unbroken", **STUDY, methods=methods)


@contextmanager
def running(*command):
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [process, *process.children(recursive=True)]:
                    member.kill()


def finished_jobs():
    return len(list(Path("out/jobs").glob("*.safetensors")))


def test_after_a_kill_two_runs_at_once_end_with_the_unbroken_scores(cli):
    unbroken = unbroken_scores("rcsp-war", "ea-ma", "mekt")
    with running(*EVALUATE, "--jobs", "2"):
        wait_for(finished_jobs)
    assert finished_jobs() < 18
    left_behind = set(Path("out").glob(".shared-*"))
    with running(*EVALUATE) as other:
        wait_for(lambda: set(Path("out").glob(".shared-*")) - left_behind)
        printed = cli("evaluate study.yaml --out out")
        assert other.wait() == 0
    assert "Another run is using" in printed.err
    assert "18 of 18 jobs are done already" in printed.err
    assert scores_in("out") == unbroken
    assert not list(Path("out").glob(".shared-*"))


def test_a_dask_cluster_that_loses_a_worker_ends_with_the_unbroken_scores(cli):
    """A process trains the bases and is killed among the scoring jobs. A thread of this one takes over."""
    from distributed import LocalCluster

    def replace_the_worker():
        try:
            wait_for(finished_jobs)
            doomed.kill()
            return finished_jobs()
        finally:
            cluster.scale(1)  # Otherwise the study would wait for ever.

    unbroken = unbroken_scores(NETWORK, "rcsp-war")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False}}
    loopback |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        stack.enter_context(quiet("distributed"))
        cluster = stack.enter_context(LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **loopback))
        flags = "--nthreads=1 --no-nanny --no-dashboard --host=127.0.0.1 --dashboard-address=127.0.0.1:0"
        worker = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *flags.split()]
        doomed = stack.enter_context(running(*worker))
        replacing = stack.enter_context(ThreadPoolExecutor(1)).submit(replace_the_worker)
        stack.callback(release_worker)
        cli(f"evaluate study.yaml --out out --scheduler {cluster.scheduler_address}")
    assert replacing.result() < 12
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
