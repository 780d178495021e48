"""Devices, threads and seeds."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from eegda._support.checks import counted
from eegda._support.console import quiet
from eegda._support.threads import one_blas_thread
from eegda.errors import EegdaError

_generators_lock = threading.RLock()


def resolve_device(name: str) -> torch.device:
    found = re.fullmatch(r"(auto|cpu|mps)|cuda(?::(\d+))?", name.strip().lower())
    if not found:
        raise EegdaError(f"device must be one of auto, cpu, cuda, cuda:N, mps; got '{name}'.")
    if found[1] == "cpu":
        return torch.device("cpu")
    if found[1] == "mps":
        if not torch.backends.mps.is_available():
            raise EegdaError("The device 'mps' is not available: PyTorch finds no Apple GPU. Use --device cpu.")
        return torch.device("mps", 0)
    with quiet():
        n_gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if found[1] == "auto" and not n_gpus:
        return torch.device("cpu")
    index = int(found[2] or 0)
    if index >= n_gpus:
        raise EegdaError(
            f"The device '{name}' is not available: PyTorch {torch.__version__} finds "
            f"{counted(n_gpus, 'CUDA GPU') if n_gpus else 'no CUDA GPU'}. "
            "Use --device cpu, or check the driver and the PyTorch build."
        )
    return torch.device("cuda", index)


def derived_seed(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


def seed_generators(seed: int, device: torch.device) -> None:
    """Those of the CPU and of `device`. `torch.manual_seed` would also seed every other GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        with torch.cuda.device(device):
            torch.cuda.manual_seed(seed)
    elif device.type == "mps":
        torch.mps.manual_seed(seed)


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch, and give the caller's random state and cuDNN settings back afterwards.

    All threads draw from one generator, so they take turns in here.
    """
    cudnn = torch.backends.cudnn
    gpus, kind = ([], "cuda") if device.type == "cpu" else ([device], device.type)
    with _generators_lock, torch.random.fork_rng(devices=gpus, device_type=kind):
        before = cudnn.deterministic, cudnn.benchmark
        seed_generators(seed, device)
        cudnn.deterministic, cudnn.benchmark = True, False
        try:
            yield
        finally:
            cudnn.deterministic, cudnn.benchmark = before


@contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    """Give torch `threads` threads. NumPy gets one, since two spinning pools slow each other down."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads or before)
    try:
        with one_blas_thread:
            yield
    finally:
        torch.set_num_threads(before)


def to_device(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """From pinned memory, a copy to a CUDA GPU does not make the CPU wait for the steps before it."""
    tensor = torch.from_numpy(array)
    if device.type != "cuda":
        return tensor.to(device)
    with torch.cuda.device(device):  # Pinning would otherwise claim memory on the first GPU.
        return tensor.pin_memory().to(device, non_blocking=True)
