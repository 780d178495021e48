"""From sources to a base: loading and pooling them, the guard, and the search over settings."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
