"""Private: what a model's scores go with, by channel, band and time, and how that looks on the scalp."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
