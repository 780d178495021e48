"""NumPy's threads. eegda's matrices are small, and one thread does best on them."""

from threadpoolctl import threadpool_limits

from eegda._support.quiet import SharedSetting

one_blas_thread = SharedSetting(lambda: threadpool_limits(1, "blas"))
