"""Private: one person's page, which says what the brain did, what the decoder learnt and why it scores as it does."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
