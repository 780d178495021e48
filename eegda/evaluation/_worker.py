"""Doing one job, in whichever process it lands."""

import gc
import itertools
import json
import logging
import socket
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from safetensors.numpy import save
from threadpoolctl import ThreadpoolController

from eegda._support.console import log
from eegda._support.files import atomic_write
from eegda.config import RunConfig
from eegda.decoder import Decoder, predictor_of, stored_of
from eegda.errors import EegdaError
from eegda.evaluation._jobs import BaseJob, Case, Job, Labelled, ScoreJob
from eegda.evaluation._sharing import open_shared
from eegda.methods import Calibrator, Method, Predictor, Target, method_for
from eegda.stored import Stored
from eegda.trials import Trials, with_labels

_MOST_BASES_HELD = 3
_MOST_GARBAGE_SAMPLES = 10_000_000

# torch's random state belongs to the process, so the jobs of a threaded Dask worker take turns.
_one_at_a_time = threading.Lock()
_current: list["_Worker"] = []


@dataclass(frozen=True)
class JobOutcome:
    key: str
    title: str
    error: str = ""
    details: str = ""


def run_job(job: Job, shared: Path) -> JobOutcome:
    """Store the job's result in its file. A failure is returned, so that it cannot stop the other jobs."""
    with _one_at_a_time:
        try:
            if not _current or _current[0].shared != shared:
                release_worker()
                _current.append(_Worker(shared))
            _current[0].do(job)
        except Exception as error:
            reason = str(error) if isinstance(error, EegdaError) else f"{type(error).__name__}: {error}"
            return JobOutcome(job.key, job.title, reason, traceback.format_exc())
    return JobOutcome(job.key, job.title)


def release_worker() -> None:
    _current.clear()


@contextmanager
def _silent() -> Iterator[None]:
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


class _Worker:
    """What a process keeps from job to job: the mapped trials, and the last few bases."""

    def __init__(self, shared: Path) -> None:
        import scipy.linalg  # noqa: F401  The controller pins only the BLAS libraries that are loaded.

        self.shared, self._trials, self._pools = shared, open_shared(shared), ThreadpoolController()
        self._bases: dict[str, Stored] = {}
        self._prepared: tuple[object, Calibrator] | None = None
        self._slot: tuple[int, Any] | None = None
        self._garbage_samples = 0

    def do(self, job: Job) -> None:
        with _silent(), self._pools.limit(limits=job.run.threads, user_api="blas"):
            if isinstance(job, BaseJob):
                assert job.file is not None
                Decoder(self._pretrain(job)).save(job.file, overwrite=True)
                self._let_go_of(job)
            else:
                self._score(job)

    def _score(self, job: ScoreJob) -> None:
        method, base = method_for(job.method), self._base(job.base) if job.base else None
        run = self._run_of(method, job.run)
        if base and (own := base.method.alignment) != job.method.alignment:  # Its source's runs decided.
            method = method.updated(alignment=own)
        # Each kind of access is scored by the very call that a user would make of `predict`.
        follows = job.access in ("online", "learn") and method.can_follow_a_stream
        adapt = "auto" if job.access == "offline" else "online" if follows else "none"
        extras: dict[str, Any] = {}
        known: dict[bytes, tuple[Predictor, np.ndarray | None, float]] = {}
        probabilities, seconds = [], []
        for case in job.cases:
            # Draws that show the method the same labels share one decoder.
            if (same := case.labelled.positions.tobytes()) not in known:
                start = time.perf_counter()
                stored = self._calibrate(job, method, base, case, run, extras if job.illustrate else None)
                predictor = predictor_of(stored, run, adapt, job.forgetting if follows else 0.0)
                of_pool = predictor.decode(self._trials[job.pool]) if job.access == "offline" else None
                known = {same: (predictor, of_pool, time.perf_counter() - start)}
            predictor, of_pool, spent = known[same]
            start = time.perf_counter()
            if of_pool is None:
                probabilities.append(predictor.decode(self._trials[case.test], case.feedback))
            else:
                probabilities.append(of_pool[np.searchsorted(job.pool, case.test)])
            seconds.append(spent + time.perf_counter() - start)
        if job.illustrate and (patterns := stored.arrays.get("model.1.patterns")) is not None:
            extras["patterns"] = patterns.tolist()
        arrays = {"probabilities": np.concatenate(probabilities), "seconds": np.array(seconds)}
        with atomic_write(job.file) as scratch:
            scratch.write_bytes(save(arrays, {"illustrations": json.dumps(extras)}))

    def _calibrate(
        self,
        job: ScoreJob,
        method: Method,
        base: Stored | None,
        case: Case,
        run: RunConfig,
        extras: dict[str, Any] | None,
    ) -> Stored:
        shown = np.union1d(job.pool if job.access == "offline" else case.labelled.positions, job.validation.positions)
        trials = self._with_labels(shown, case.labelled, job.validation)
        is_validation = np.isin(shown, job.validation.positions)
        if base is None:
            return method.pretrain(trials, run, is_validation)
        if not len(case.labelled.y) and not method.fits_without_labels:
            return base.as_method(method.config)
        target = Target.of(base.conform(trials) if len(shown) else trials, job.method.finetune.share, is_validation)
        return self._calibrator_for(job, method, base, run)(replace(target.guarded(base), illustrations=extras))

    def _with_labels(self, positions: np.ndarray, *labelled: Labelled) -> Trials:
        y = np.full(len(self._trials), -1)
        for part in labelled:
            y[part.positions] = part.y
        return with_labels(self._trials[positions], y[positions])

    def _pretrain(self, job: BaseJob) -> Stored:
        method = method_for(job.method)
        return method.pretrain(self._with_labels(job.source.positions, job.source), self._run_of(method, job.run))

    def _base(self, job: BaseJob) -> Stored:
        base = self._bases.pop(job.key, None) or (
            stored_of(job.file, self._trials) if job.file else self._pretrain(job)
        )
        self._bases = dict(list(self._bases.items())[1 - _MOST_BASES_HELD :]) | {job.key: base}
        return base

    def _calibrator_for(self, job: ScoreJob, method: Method, base: Stored, run: RunConfig) -> Calibrator:
        assert job.base is not None
        if not method.needs_source_trials:
            return method.calibrator(base, run)
        key = job.base.key, job.method, run
        if self._prepared is None or self._prepared[0] != key:
            self._prepared = None
            self._let_go_of(job.base)
            source = self._with_labels(job.base.source.positions, job.base.source)
            self._prepared = key, method.calibrator(base, run, source)
        return self._prepared[1]

    def _let_go_of(self, job: BaseJob) -> None:
        """Lightning's reference cycles keep a prepared source. A collection takes longer than a small job does."""
        self._garbage_samples += len(job.source.positions) * len(self._trials.channels) * self._trials.n_times
        if self._garbage_samples > _MOST_GARBAGE_SAMPLES:
            self._garbage_samples = 0
            gc.collect()

    def _run_of(self, method: Method, run: RunConfig) -> RunConfig:
        return self._placed(run) if method.trains_networks else run

    def _placed(self, run: RunConfig) -> RunConfig:
        """With several GPUs, each worker process takes the next free number and keeps to that GPU."""
        import torch

        if run.device not in ("auto", "cuda") or (n_gpus := torch.cuda.device_count()) < 2:
            return run
        numbers = itertools.count()
        while self._slot is None:
            number = next(numbers)
            lock = filelock.FileLock(self.shared / f"{socket.gethostname()}-{number}.lock", thread_local=False)
            with suppress(filelock.Timeout):
                lock.acquire(blocking=False)
                self._slot = number, lock
        return run.updated(device=f"cuda:{self._slot[0] % n_gpus}")
