"""Private: telling rest from imagery in short windows, and accumulating the evidence for a command. NumPy alone."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
