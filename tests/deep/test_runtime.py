import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from helpers import same_arrays

import eegda
from eegda import EegdaError
from eegda._support.console import quiet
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


def test_two_threads_train_as_each_would_alone_and_leave_the_hosts_warnings(simulated):
    source = simulated.select(subjects="1-2", runs=1)

    def train(seed):
        return eegda.pretrain(source, {"network": "helpers:PowerNet"}, epochs=3, seed=seed)

    alone = [train(seed) for seed in (1, 2)]
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(train, (1, 2)))
    assert all(map(same_arrays, alone, together))
    assert (warnings.filters, warnings.showwarning) == before


def test_a_quiet_thread_that_outlasts_another_keeps_no_warning_from_the_host():
    is_inside, may_leave = threading.Event(), threading.Event()

    def quiet_for_a_while():
        with quiet("some.library") as caught:
            is_inside.set()
            may_leave.wait()
            warnings.warn("the library's", stacklevel=1)
        return [str(warning.message) for warning in caught]

    with ThreadPoolExecutor(1) as pool:
        try:
            with quiet("some.library"):
                other = pool.submit(quiet_for_a_while)
                is_inside.wait()
            with pytest.raises(UserWarning):  # The suite turns warnings into errors.
                warnings.warn("the host's", stacklevel=1)
        finally:
            may_leave.set()
    assert other.result() == ["the library's"]
    assert logging.getLogger("some.library").level == logging.NOTSET
    with pytest.raises(UserWarning):
        warnings.warn("the host's", stacklevel=1)
