"""Data-parallel training: Lightning's DDP strategy in worker processes on this machine."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any, TypeVar

import joblib
import torch
from joblib.externals.loky import ProcessPoolExecutor
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from eegda._support.console import log, show_progress
from eegda._support.spill import NoRoom, temporary_folder
from eegda.deep._runtime import resolve_device
from eegda.errors import EegdaError

Result = TypeVar("Result")


class _StartedByEegda(LightningEnvironment):
    """Tells Lightning that the processes exist, so it neither reruns the user's script nor opens a port."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self._rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self._rank


def trainer_placement(device: torch.device, rank: int, n_processes: int) -> dict[str, Any]:
    """The arguments that tell a Trainer where it runs."""
    if n_processes == 1:
        # Naming the environment stops Lightning from taking a SLURM allocation for a multi-node job.
        devices = [device.index] if device.type == "cuda" else 1
        return {"accelerator": device.type, "devices": devices, "plugins": [LightningEnvironment()]}
    return {
        "accelerator": device.type,
        # `device` is this process's own GPU, and the group has consecutive ones.
        "devices": [device.index - rank + n for n in range(n_processes)] if device.type == "cuda" else n_processes,
        "strategy": DDPStrategy(find_unused_parameters=True),
        "plugins": [_StartedByEegda(rank)],
        "use_distributed_sampler": False,
    }


def in_processes(
    work: Callable[[torch.device, tuple[int, int]], Result], device: torch.device, n_processes: int
) -> Result:
    """Call `work(device, (rank, n_processes))` in each process of a group, and return what the first gives."""
    if n_processes == 1:
        return work(device, (0, 1))
    if device.type == "mps":
        raise EegdaError("Training in several processes needs --device cpu or cuda.")
    if device.type == "cuda":
        resolve_device(f"cuda:{device.index + n_processes - 1}")
    with tempfile.TemporaryDirectory(prefix="eegda-", dir=temporary_folder(), ignore_cleanup_errors=True) as folder:
        try:
            joblib.dump(work, Path(folder, "work"))
        except OSError as error:
            raise NoRoom(
                f"Cannot write the trials for the processes into {temporary_folder()} ({error.strerror}). Free some "
                "space, or set TMPDIR to a folder on a larger disk."
            ) from error
        shared = Path(folder), device, n_processes, log.isEnabledFor(logging.INFO)
        # The members wait for each other, so each needs a process of its own, which a shared pool does not promise.
        pools = [ProcessPoolExecutor(1) for _ in range(n_processes)]
        try:
            members = [pool.submit(_as_member, rank, *shared) for rank, pool in enumerate(pools)]
            for member in as_completed(members):
                member.result()
            return members[0].result()
        finally:
            for pool in pools:
                pool.shutdown(kill_workers=True)


def _as_member(rank: int, folder: Path, first: torch.device, n_processes: int, is_verbose: bool) -> Any:
    work = joblib.load(folder / "work", mmap_mode="r")  # The processes share the trials.
    log.setLevel(logging.ERROR if rank else logging.WARNING)
    if is_verbose and not rank:
        show_progress()
    if sys.platform != "win32":  # There, the name of the loopback interface depends on the language.
        for variable in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
            os.environ.setdefault(variable, "lo0" if sys.platform == "darwin" else "lo")
    backend = "nccl" if first.type == "cuda" else "gloo"
    # PyTorch does not decode a file:// address, so a space in the folder's name would lead it astray.
    store = torch.distributed.FileStore(str(folder / "rendezvous"), n_processes)
    torch.distributed.init_process_group(backend, store=store, rank=rank, world_size=n_processes)
    try:
        return work(torch.device("cuda", first.index + rank) if first.type == "cuda" else first, (rank, n_processes))
    finally:
        torch.distributed.destroy_process_group()
