"""NumPy's threads. eegda's matrices are small, and one thread does best on them."""

import sys
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from eegda._support.quiet import SharedSetting


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can bring a new one."""
    return ThreadpoolController()


one_blas_thread = SharedSetting(lambda: _libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
