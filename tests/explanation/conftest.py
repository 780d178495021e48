import pytest
from planted import planted

import eegda


@pytest.fixture(scope="package")
def teacher(tmp_path_factory):
    """Another person's recording, with the usual reaction."""
    return planted(tmp_path_factory.mktemp("teacher") / "teacher_raw.fif", seed=100)


@pytest.fixture(scope="package")
def decoder(teacher):
    return eegda.pretrain(eegda.load(teacher), "ea-csp-lda")
