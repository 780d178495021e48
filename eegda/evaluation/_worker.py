"""Doing one job, in whichever process it lands."""

import gc
import itertools
import json
import socket
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from safetensors.numpy import save
from threadpoolctl import ThreadpoolController

from eegda._support.console import log
from eegda._support.files import atomic_write
from eegda._support.quiet import errors_only
from eegda.config import MethodConfig, RunConfig
from eegda.decoder import Decoder, predictor_of, stored_of
from eegda.errors import EegdaError
from eegda.evaluation._jobs import BaseJob, Case, Job, Labelled, ScoreJob
from eegda.evaluation._sharing import by_part, open_shared
from eegda.methods import Calibrator, Method, Predictor, Target, method_for
from eegda.pretraining import having, pooled, repaired_source, train_base, usable_trials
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


def _as_its_base_has_it(config: MethodConfig, base: Stored | None) -> Method:
    """With what pretraining decided: the values that a search chose, and the alignment that suits the source's runs."""
    if base is None:
        return method_for(config)
    if config.search:
        config = config.with_values({path: base.method.value_of(path) for path in config.search.ranges})
    return method_for(config.updated(alignment=base.method.alignment))


class _Worker:
    """What a process keeps from job to job: the mapped trials, and the last few bases."""

    def __init__(self, shared: Path) -> None:
        import scipy.linalg  # noqa: F401  The controller pins only the BLAS libraries that are loaded.

        self.shared, self._parts, self._pools = shared, open_shared(shared), ThreadpoolController()
        self._bases: dict[str, Stored] = {}
        self._repaired: dict[object, Trials] = {}
        self._prepared: tuple[object, Calibrator] | None = None
        self._slot: tuple[int, Any] | None = None
        self._garbage_samples = 0

    def do(self, job: Job) -> None:
        with errors_only(log.name), self._pools.limit(limits=job.run.threads, user_api="blas"):
            if isinstance(job, BaseJob):
                assert job.file is not None
                Decoder(self._pretrain(job)).save(job.file, overwrite=True)
                self._let_go_of(job)
            else:
                self._score(job)

    def _score(self, job: ScoreJob) -> None:
        pool = self._target(job, job.pool)
        base = stored_of(Decoder(self._base(job.base)), pool) if job.base else None
        method = _as_its_base_has_it(job.method, base)
        run = self._run_of(method, job.run)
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
                of_pool = predictor.decode(pool) if job.access == "offline" else None
                known = {same: (predictor, of_pool, time.perf_counter() - start)}
            predictor, of_pool, spent = known[same]
            start = time.perf_counter()
            # The decoder's classes by the study's. One that the source lacked is never answered.
            classes = np.array(stored.record.classes)[:, None] == np.array(pool.classes)
            if of_pool is None:
                feedback = case.feedback
                if feedback is not None:
                    feedback = np.where(classes.any(0), classes.argmax(0), -1)[feedback]
                probabilities.append(predictor.decode(self._target(job, case.test), feedback) @ classes)
            else:
                probabilities.append(of_pool[np.searchsorted(job.pool, case.test)] @ classes)
            seconds.append(spent + time.perf_counter() - start)
        patterns = stored.arrays.get("model.1.patterns")
        if job.illustrate and patterns is not None and stored.record.channels == self._parts[0].channels:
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
        trials = with_labels(self._target(job, shown), self._labels(shown, case.labelled, job.validation))
        is_validation = np.isin(shown, job.validation.positions)
        if base is None:
            return train_base(method, [repaired_source(trials, method.config)], run, is_validation=is_validation)
        if not len(case.labelled.y) and not method.fits_without_labels:
            return base.as_method(method.config)
        target = Target.of(base.conform(trials) if len(shown) else trials, method.config.finetune.share, is_validation)
        return self._calibrator_for(job, method, base, run)(replace(target.guarded(base), illustrations=extras))

    def _target(self, job: ScoreJob, positions: np.ndarray) -> Trials:
        """Some trials of the job's subject, who is in one of the parts."""
        ((number, own),) = by_part(self._parts, job.pool).items()
        return self._parts[number][positions - (job.pool[0] - own[0])]

    def _labels(self, positions: np.ndarray, *labelled: Labelled) -> np.ndarray:
        y = np.full(sum(map(len, self._parts)), -1)
        for part in labelled:
            y[part.positions] = part.y
        return y[positions]

    def _sources(self, job: BaseJob) -> list[Trials]:
        """The job's labelled trials of each part, after the guard."""
        sources, y = [], job.source.y
        for number, at in by_part(self._parts, job.source.positions).items():
            part, own, y = self._parts[number], y[: len(at)], y[len(at) :]
            if np.isin(part.subjects, part.subjects[at]).sum() > len(at):
                sources.append(repaired_source(with_labels(part[at], own), job.method))
                continue
            # The guard judges each subject alone, so folds of whole subjects share one pass through it.
            key = number, job.method.alignment.per, job.method.normalize_trials
            if key not in self._repaired:
                self._repaired[key] = repaired_source(part, job.method)
            sources.append(with_labels(self._repaired[key][at], own))
        return sources

    def _pretrain(self, job: BaseJob) -> Stored:
        method = method_for(job.method)
        return train_base(method, self._sources(job), self._run_of(method, job.run), job.cap)

    def _base(self, job: BaseJob) -> Stored:
        base = self._bases.pop(job.key, None) or (stored_of(job.file) if job.file else self._pretrain(job))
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
            sources = [source[usable_trials(source)] for source in self._sources(job.base)]
            cap = job.base.cap or sources[0].channels
            self._prepared = key, method.calibrator(base, run, pooled(having(cap, sources), cap))
        return self._prepared[1]

    def _let_go_of(self, job: BaseJob) -> None:
        """Lightning's reference cycles keep a prepared source. A collection takes longer than a small job does."""
        trial_size = max(len(part.channels) * part.n_times for part in self._parts)
        self._garbage_samples += len(job.source.positions) * trial_size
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
