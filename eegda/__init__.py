"""Motor-imagery EEG decoders for a new person or a new day, from few or no labelled trials."""

from typing import TYPE_CHECKING

from eegda._support.lazy import lazy_attributes as _lazy_attributes
from eegda._version import __version__
from eegda.errors import EegdaError

if TYPE_CHECKING:
    from eegda.api import adapt, evaluate, finetune, load, load_decoder, pretrain
    from eegda.live._decoder import Decision, LiveDecoder
    from eegda.methods._decoder import Decoder
    from eegda.methods._estimator import Estimator
    from eegda.trials import Preprocessing, Trials

__all__ = [
    "Decision",
    "Decoder",
    "EegdaError",
    "Estimator",
    "LiveDecoder",
    "Preprocessing",
    "Trials",
    "__version__",
    "adapt",
    "evaluate",
    "finetune",
    "load",
    "load_decoder",
    "pretrain",
]

__getattr__ = _lazy_attributes(
    __name__,
    dict.fromkeys(["adapt", "evaluate", "finetune", "load", "load_decoder", "pretrain"], "eegda.api")
    | dict.fromkeys(["Preprocessing", "Trials"], "eegda.trials")
    | dict.fromkeys(["Decision", "LiveDecoder"], "eegda.live._decoder")
    | {"Decoder": "eegda.methods._decoder", "Estimator": "eegda.methods._estimator"},
)


def __dir__() -> list[str]:
    return __all__
