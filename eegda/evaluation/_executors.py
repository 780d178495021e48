"""Running jobs here, on local processes, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from eegda._support.console import log, quiet
from eegda.errors import EegdaError
from eegda.evaluation._jobs import Job
from eegda.evaluation._worker import JobOutcome, release_worker, run_job

Executor = Callable[[Sequence[Job], Path], Iterator[JobOutcome]]


@contextmanager
def executor(n_jobs: int, threads: int | None, scheduler: str | None, has_plugins: bool = False) -> Iterator[Executor]:
    if scheduler is None:
        if has_plugins and n_jobs > 1:
            from joblib.externals.loky import get_reusable_executor

            # joblib keeps its processes from call to call, and they would hold the code as it was before an edit.
            get_reusable_executor(reuse=True).shutdown()
        try:
            yield partial(_on_processes, n_jobs, threads or 1) if n_jobs > 1 else _here
        finally:
            release_worker()
        return
    try:
        from distributed import Client
    except ImportError:
        raise EegdaError(
            "--scheduler needs Dask. Install eegda with its cluster extra: pip install '.[cluster]'"
        ) from None
    try:
        with quiet("distributed"):
            client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EegdaError(
            f"Cannot reach the Dask scheduler at {scheduler}: {error}. Start one with `dask scheduler`."
        ) from error
    with client:
        if not client.nthreads():
            log.warning(f"The scheduler has no worker yet. Start one with: dask worker {scheduler} --nthreads 1")
        yield partial(_on_cluster, client)


def _here(jobs: Sequence[Job], shared: Path) -> Iterator[JobOutcome]:
    return (run_job(job, shared) for job in jobs)


def _on_processes(n_jobs: int, threads: int, jobs: Sequence[Job], shared: Path) -> Iterator[JobOutcome]:
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    def attempt(batch: Sequence[Job]) -> Iterator[JobOutcome]:
        with parallel_config("loky", inner_max_num_threads=threads), warnings.catch_warnings():
            # joblib replaces a worker that has grown, between two jobs and with nothing lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
            yield from parallel(delayed(run_job)(job, shared) for job in batch)

    waiting = {job.key: job for job in jobs}
    while waiting:
        try:
            for outcome in attempt(list(waiting.values())):
                del waiting[outcome.key]
                yield outcome
        except TerminatedWorkerError:
            # A dead process takes the pool with it. Running the jobs that were under way alone finds the culprit.
            for job in list(waiting.values())[: 2 * n_jobs]:
                del waiting[job.key]
                try:
                    yield from attempt([job])
                except TerminatedWorkerError:
                    yield JobOutcome(job.key, job.title, "Its process died, perhaps for lack of memory.")


def _on_cluster(client: Any, jobs: Sequence[Job], shared: Path) -> Iterator[JobOutcome]:
    from distributed import as_completed

    # Dask hands the jobs of a dead worker to another one by itself.
    futures = {
        client.submit(_remotely(job, shared), pure=False, priority=-index): job for index, job in enumerate(jobs)
    }
    for future in as_completed(futures, loop=client.loop):
        job = futures.pop(future)
        try:
            yield future.result()
        except Exception as error:
            yield JobOutcome(job.key, job.title, f"{type(error).__name__}: {error}")


def _remotely(job: Job, shared: Path) -> Callable[[], JobOutcome]:
    def eegda_job() -> JobOutcome:
        if not shared.is_dir():
            return JobOutcome(job.key, job.title, f"The worker cannot see {shared}. Put --out on a shared file system.")
        return run_job(job, shared)

    return eegda_job
