"""Finds bad channels and bursts in trials, and repairs them."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
