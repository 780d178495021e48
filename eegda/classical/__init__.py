"""The stages of the classical pipelines, as scikit-learn estimators that are usable on their own."""

from typing import TYPE_CHECKING

from eegda._support.lazy import lazy_attributes as _lazy_attributes

if TYPE_CHECKING:
    from eegda.classical._csp import CSP
    from eegda.classical._kernel_mean_matching import kernel_mean_matching
    from eegda.classical._linear import LDA, WAR
    from eegda.classical._relieff import ReliefF
    from eegda.classical._tca import TCA

__all__ = ["CSP", "LDA", "TCA", "WAR", "ReliefF", "kernel_mean_matching"]

__getattr__ = _lazy_attributes(
    __name__,
    {
        "CSP": "eegda.classical._csp",
        "LDA": "eegda.classical._linear",
        "WAR": "eegda.classical._linear",
        "ReliefF": "eegda.classical._relieff",
        "TCA": "eegda.classical._tca",
        "kernel_mean_matching": "eegda.classical._kernel_mean_matching",
    },
)
