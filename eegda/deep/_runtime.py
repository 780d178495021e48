"""Devices, threads and seeds."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from eegda._support.console import quiet
from eegda.errors import EegdaError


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
            f"The device '{name}' is not available: PyTorch {torch.__version__} finds {n_gpus or 'no'} CUDA GPU"
            f"{'s' * (n_gpus > 1)}. Use --device cpu, or check the driver and the PyTorch build."
        )
    return torch.device("cuda", index)


def derived_seed(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch, and give the caller's random state and cuDNN settings back afterwards."""
    cudnn = torch.backends.cudnn
    before = cudnn.deterministic, cudnn.benchmark
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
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
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(before)
