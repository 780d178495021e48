"""Lightning modules, fine-tuning schemes and the networks' fast paths."""

from typing import TYPE_CHECKING

from eegda._support.lazy import lazy_attributes

if TYPE_CHECKING:
    from eegda.deep._module import Classifier

__all__ = ["Classifier"]

__getattr__ = lazy_attributes(__name__, {"Classifier": "eegda.deep._module"})
