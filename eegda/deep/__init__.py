"""Lightning modules and losses, usable on their own."""

from typing import TYPE_CHECKING

from eegda._support.lazy import lazy_attributes as _lazy_attributes

if TYPE_CHECKING:
    from eegda.deep._module import Classifier
    from eegda.deep._siamese import Siamese
    from eegda.deep.losses._center import CosineCenterLoss
    from eegda.deep.losses._mcc import mcc_loss
    from eegda.deep.losses._mmd import mmd_loss

__all__ = ["Classifier", "CosineCenterLoss", "Siamese", "mcc_loss", "mmd_loss"]

__getattr__ = _lazy_attributes(
    __name__,
    {
        "Classifier": "eegda.deep._module",
        "Siamese": "eegda.deep._siamese",
        "CosineCenterLoss": "eegda.deep.losses._center",
        "mcc_loss": "eegda.deep.losses._mcc",
        "mmd_loss": "eegda.deep.losses._mmd",
    },
)
