import pytest
import torch

from eegda import EegdaError
from eegda.deep._runtime import resolve_device


@pytest.mark.parametrize(("n_gpus", "expected"), [(0, "cpu"), (2, "cuda:0")])
def test_auto_takes_cuda_when_present(monkeypatch, n_gpus, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: n_gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: n_gpus)
    assert resolve_device("auto") == torch.device(expected)
    with pytest.raises(EegdaError, match="not available"):
        resolve_device(f"cuda:{n_gpus}")


def test_an_unknown_device_lists_the_choices():
    with pytest.raises(EegdaError, match="auto, cpu, cuda"):
        resolve_device("gpu")
