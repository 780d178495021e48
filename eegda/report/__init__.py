"""Private: the figures and the HTML pages of a result folder and of the audit."""

import lazy_loader as _lazy

__getattr__ = _lazy.attach_stub(__name__, __file__)[0]
