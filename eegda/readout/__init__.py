"""From the members' logits to a person's: their weights, what labels add, and self-training."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
