import copy
import functools
import gc
import importlib.metadata
import ipaddress
import logging
import os
import socket
from pathlib import Path

import numpy as np
import pytest

import eegda
from eegda.cli import main
from eegda.readers import _simulator

# The work is too small for threads to help, and on a busy machine they wait on each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(50_000)  # as the command line does
# Each Lightning Trainer would read the metadata of every installed package again.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


def pytest_configure(config):
    config.addinivalue_line("markers", "gpu: needs a CUDA GPU. It runs where there is one, and is skipped elsewhere.")
    config.addinivalue_line("markers", "draws: renders figures and runs t-SNE, which other tests skip.")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not pytest.importorskip("torch").cuda.is_available():
        pytest.skip("there is no CUDA GPU")


def pytest_collection_finish():
    gc.freeze()  # Otherwise every full collection walks the millions of objects that the libraries imported.


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """Keep every test off the network and out of the user's cache."""
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in (None, "", "localhost", socket.gethostname()):
            assert ipaddress.ip_address(host).is_loopback, f"a test reached for {host}"
        return look_up(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", loopback_only)
        patch.setenv("EEGDA_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _simulated_once():
    """Hundreds of tests read the same few simulated runs."""
    simulate = functools.lru_cache(128)(_simulator.simulate_run)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_simulator, "simulate_run", lambda *run: copy.deepcopy(simulate(*run)))
        yield


@pytest.fixture(autouse=True)
def _undrawn(request, monkeypatch):
    """Figures are still computed and built, but rendering them takes seconds."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("sklearn.manifold.TSNE.fit_transform", lambda _, features: features[:, :2])
        monkeypatch.setattr("eegda.report._html.png_of", lambda *_: b"")
        monkeypatch.setattr("eegda.explanation._page._png", lambda _: b"")
        monkeypatch.setattr("eegda._support.charts.pixels", lambda _: np.zeros((1, 1, 3), np.uint8))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    logger = logging.getLogger("eegda")
    logger.handlers.clear()
    logger.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("EEGDA_REAL_DATA"):
        pytest.skip("EEGDA_REAL_DATA is not set")
    return Path(os.environ["EEGDA_REAL_DATA"])


@pytest.fixture(scope="session")
def simulated():
    return eegda.load("simulated:subjects=6,sessions=1,runs=2")


@pytest.fixture(scope="session")
def base(simulated):
    """One network on whole sessions, which is easy to compare with a stock module."""
    method = {"name": "ea-shallow", "alignment": {"shrinkage": 0, "per": "session"}, "ensemble": {"reflect": False}}
    return eegda.pretrain(simulated.select(subjects="1-4"), method, epochs=4)


@pytest.fixture(scope="session")
def recommended(simulated):
    return eegda.pretrain(simulated.select(subjects="1-4"), epochs=3)


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process, checks its exit status, and returns its stdout and stderr."""

    def run(line, *more, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run
