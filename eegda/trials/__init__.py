"""`Trials`, the container that every part of eegda takes and gives.

What eegda's own packages do with trials is in functions, so that the class shows users its public side only.
"""

import lazy_loader as _lazy

__all__ = ["Preprocessing", "Trials"]

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
